"""Few combinations of choices, among which every two choices still meet."""

from itertools import combinations, product


def cover_pairs(factors):
    """Give tuples with one value from each factor, always the same ones."""
    # A pair of one choice with itself covers a factor that has no other beside it.
    pairs = {
        row: {*combinations(enumerate(row), 2), *((own, own) for own in enumerate(row))}
        for row in product(*(range(len(factor)) for factor in factors))
    }
    missing = set().union(*pairs.values())
    while missing:
        row = max(pairs, key=lambda row: len(pairs[row] & missing))
        missing -= pairs[row]
        yield tuple(factor[place] for factor, place in zip(factors, row, strict=True))
