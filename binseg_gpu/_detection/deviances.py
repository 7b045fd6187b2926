"""Search large counts by their deviance, since their loss has no digits left for a change.

The two differ by the saturated loss, which all models of a sequence share. The deviance takes a
logarithm for each point, so a sequence gets it only where that is needed.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from binseg_gpu._input.options import DetectOptions
from binseg_gpu._losses.poisson import deviance_form
from binseg_gpu._offsets import join_rows, take_rows
from binseg_gpu._scanning.contract import Cuts, Fits, Problem, Scanner
from binseg_gpu._typing import Bools, Floats, Ints

#: A loss may be this many times the gains that matter. `rules.tolerance` is then 2⁻¹² of those.
_MAX_RATIO = 2.0**32
#: For a given number of segments even a step of one count matters, which gains about 1 / count.
#: Past this count, that comes near the tolerance.
_MAX_COUNT = 2.0**8


def needs_deviances(
    problem: Problem, null_fits: Fits, totals: Floats, mean_weights: Floats, options: DetectOptions
) -> Bools:
    """Tell which sequences do. ``totals`` are their weights, with the exposure."""
    if deviance_form(problem.loss) is None:
        return np.zeros(len(totals), np.bool_)
    counts, gains = null_fits.parameters[:, 0].sum(axis=1) * totals, mean_weights
    if options.penalty is not None:
        gains = np.minimum(gains, float(options.penalty))
    elif options.max_segments is not None:
        mean_counts = counts / (mean_weights * problem.lengths)
        gains = gains / np.maximum(mean_counts / _MAX_COUNT, 1.0)
    # The loss alone would not do: its two terms cancel at a rate of e.
    is_large: Bools = counts + np.abs(null_fits.losses) > _MAX_RATIO * gains
    return is_large


def with_deviances(make: Callable[[Problem], Scanner], problem: Problem, chosen: Bools) -> Scanner:
    """Make a scanner that gives deviances as the losses in the ``chosen`` sequences."""
    if (form := deviance_form(problem.loss)) is None or not chosen.any():
        return make(problem)
    return _MixedScanner(make(problem), make(replace(problem, loss=form)), problem.offsets, chosen)


class _MixedScanner:
    def __init__(self, plain: Scanner, deviances: Scanner, offsets: Ints, chosen: Bools) -> None:
        self._plain, self._deviances = plain, deviances
        self._offsets, self._chosen = offsets, chosen

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        return self._plain.scan(starts, sizes)

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        chosen = self._chosen[np.searchsorted(self._offsets, starts, "right") - 1]
        parts = [
            scanner.describe(starts[mask], sizes[mask])
            for scanner, mask in ((self._plain, ~chosen), (self._deviances, chosen))
            if mask.any()
        ]
        return take_rows(join_rows(parts), np.argsort(np.argsort(chosen, kind="stable")))
