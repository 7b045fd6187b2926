"""Few combinations of choices, among which every two choices still meet."""

from itertools import combinations, product


def cover(sets, first=()):
    """Give the keys of a few of ``sets`` that hold all their items, starting with ``first``."""
    chosen = list(first)
    missing = set().union(*sets.values()).difference(*(sets[key] for key in chosen))
    while missing:
        chosen.append(max(sets, key=lambda key: len(sets[key] & missing)))
        missing -= sets[chosen[-1]]
    return chosen


def cover_pairs(factors):
    """Give tuples with one value from each factor, always the same ones."""
    # A pair of one choice with itself covers a factor that has no other beside it.
    pairs = {
        row: {*combinations(enumerate(row), 2), *((choice, choice) for choice in enumerate(row))}
        for row in product(*(range(len(factor)) for factor in factors))
    }
    for row in cover(pairs):
        yield tuple(factor[index] for factor, index in zip(factors, row, strict=True))
