"""Which cases of the shared tests are marked ``slow``, ``exhaustive`` and ``optimised``."""

import os
from itertools import combinations

import pytest

from binseg_gpu._losses import LOSSES
from tests.jax.xla import hasty_flags
from tests.pairwise import cover

JAX_KINDS = {"jax", "jax-as-accelerator"}


def parameters_of(item):
    """The values that make this case of a test, by the names of its arguments and fixtures."""
    return item.callspec.params if hasattr(item, "callspec") else {}


def _backend_kinds(item):
    return [kind for name, kind in parameters_of(item).items() if name.endswith("backend")]


def _choices(item):
    return [
        (name, value if isinstance(value, str | int) else id(value))
        for name, value in parameters_of(item).items()
    ]


def _test_name(item):
    return item.nodeid.partition("[")[0]


def mark_slow(items, simulated_kinds):
    """Where a case compiles or is simulated, the quick tier has the first, on small input."""
    costly, seen = JAX_KINDS | set(simulated_kinds), set()
    for item in items:
        kinds = _backend_kinds(item)
        if costly.intersection(kinds) or item.get_closest_marker("slow_after_first"):
            group = (_test_name(item), *kinds)
            is_full_size = parameters_of(item).get("fast_backend") in costly
            is_long = item.get_closest_marker("slow_if_compiled") and costly.intersection(kinds)
            # JAX's routes for an accelerator have quick tests of their own, in tests/jax.
            if group in seen or is_full_size or is_long or "jax-as-accelerator" in kinds:
                item.add_marker("slow")
            seen.add(group)


def mark_without_kernels(items):
    """Without kernels, these backends would only repeat the array code of another one."""
    for item in items:
        loss = LOSSES.get(str(parameters_of(item).get("loss")))
        repeats = {"numba", "cupy-kernels-emulated", "cupy-levels-emulated"}
        if loss and not loss.tuning.restates_formulas and repeats & set(_backend_kinds(item)):
            item.add_marker("slow")
            item.add_marker("exhaustive")


def mark_exhaustive(items):
    """Mark the cases on JAX that bring no new pair of choices, since each compiles for seconds.

    Without them, each test still runs on both of JAX's routes, each value of each of its parameters
    on one, and each value in a file on both.
    """
    cases = {}
    for item in items:
        kinds = JAX_KINDS.intersection(_backend_kinds(item))
        if kinds and not item.get_closest_marker("exhaustive"):
            route, test = kinds.pop(), _test_name(item)
            choices = [choice for choice in _choices(item) if not choice[0].endswith("backend")]
            pairs = {(test, route), *((test, choice) for choice in choices)}
            cases.setdefault(item.path, {})[item] = pairs | {(route, choice) for choice in choices}
    for pairs in cases.values():
        _keep_a_cover(pairs)


def mark_pairwise(items):
    """Of a test marked ``pairwise``, CI runs only cases enough for every two choices to meet."""
    cases = {}
    for item in items:
        if item.get_closest_marker("pairwise") and not item.get_closest_marker("exhaustive"):
            cases.setdefault(_test_name(item), {})[item] = set(combinations(_choices(item), 2))
    for pairs in cases.values():
        _keep_a_cover(pairs)


def _keep_a_cover(pairs):
    quick = [item for item in pairs if not item.get_closest_marker("slow")]
    for item in pairs.keys() - cover(pairs, quick):
        item.add_marker("exhaustive")


def mark_optimised(items):
    """Mark the cases that XLA's optimiser could break, by fusing or reordering arithmetic.

    The slow ones are skipped without it, since unoptimised code rounds as no user's does.
    """
    is_hasty = os.environ["XLA_FLAGS"] == hasty_flags() != ""
    for item in items:
        is_on_jax = JAX_KINDS.intersection(_backend_kinds(item))
        if is_on_jax and item.get_closest_marker("optimised_on_jax"):
            item.add_marker("optimised")
        if is_hasty and item.get_closest_marker("optimised") and item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.skip(reason="needs XLA's optimiser: set XLA_FLAGS=''"))
