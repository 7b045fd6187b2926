"""The square loss about a line in the positions: changes in the level, the slope or both."""

from collections.abc import Callable
from typing import NamedTuple

from binseg_gpu._losses.base import Fit, Scores, UnknownScaleLoss
from binseg_gpu._losses.means import centre
from binseg_gpu._losses.registry import register
from binseg_gpu._losses.regression import Regression, on_both_sides
from binseg_gpu._losses.tile import Sides, Tile, sum_channels
from binseg_gpu._losses.tuning import Tuning
from binseg_gpu._typing import Array, Floats, Namespace

#: The bits of a float64 that keep 26 digits. Its products with both parts of another are exact.
ROUGH_SLOPE_MASK = -(1 << 27)
#: Rounding leaves n points on a line a loss of at most this × n × their squares about its mean.
LINE_ROUNDING = 2.0**-100


class _Lines(NamedTuple):
    """The line of each row of a tile. Only the parameters have the channel of the times."""

    parameters: tuple[Array, Array]
    residuals: Array
    losses: Array
    rounding_errors: Array


@register
class Linear(UnknownScaleLoss):
    """A line passes through the segment's mean at its mean time, which is the times' ``mean``."""

    name = "linear"
    known_elsewhere_as = ("slope", "trend")
    parameter_names = ("mean", "slope")
    takes_times = True
    tuning = Tuning(temporaries=14, candidate_seconds=1.5e-7, numba="lines", cuda_paths="Linear")

    def score(self, tile: Tile, sides: Sides) -> Scores:
        """The gain is what each side's own line explains of the segment's residuals."""
        xp, times = tile.xp, tile.values[-1:].copy()
        lines = _fit_lines(tile)

        def explained(variables: Array, ends: Array, weights: Array) -> Array:
            # Counted from the side's end, equal times are exactly 0, and so have no slope.
            variables = xp.concatenate([variables[:-1], variables[-1:] - ends[-1:]])
            means = Regression.of(tile, variables, 1.0, weights)
            centred, weights = means.residuals(tile, variables, 1.0, weights)
            slopes = Regression.of(tile, centred[:-1], centred[-1], weights)
            by_means = means.coefficients[:-1] * means.products[:-1]
            return sum_channels(by_means + slopes.coefficients * slopes.products)

        left, right = on_both_sides(tile, xp.concatenate([lines.residuals, times]), explained)
        gains = tile.library.keep_where(sides.allowed(), left + right, 0.0)
        return Scores(gains, sum_channels(lines.rounding_errors), lines.parameters)

    def fit(self, tile: Tile) -> Fit:
        lines = _fit_lines(tile)
        return Fit(sum_channels(lines.losses), lines.parameters)

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        means, slopes = parameters
        centred = values - means
        return sum_channels((centred[:-1] - slopes[:-1] * centred[-1]) ** 2)

    def predict(self, parameters: Floats, repeat: Callable[[Floats], Array], times: Array) -> Array:
        means, slopes = parameters
        return repeat(means[:-1]) + repeat(slopes[:-1]) * (times - repeat(means[-1]))

    def report(self, parameters: Floats, time_unit: float) -> dict[str, Floats]:
        means, slopes = parameters[:, :-1]
        return {"mean": means, "slope": slopes * time_unit}


def _shorten(xp: Namespace, array: Array) -> Array:
    return (array.view(xp.int64) & ROUGH_SLOPE_MASK).view(xp.float64)


def _fit_lines(tile: Tile) -> _Lines:
    """Fit a rough line and subtract it exactly, so a steep slope costs no digits. Then refit."""
    xp, weight = tile.xp, tile.total_weight()
    anchors, centred = centre(tile)
    centred = tile.library.keep_where(tile.inside(), centred, 0.0)
    shifts = tile.weighted_sum(centred) / weight
    times = centred[-1] - shifts[-1]
    time_squares = tile.weighted_sum(times * times)
    time_squares = xp.where(time_squares > 0, time_squares, xp.inf)

    rough = tile.weighted_sum((centred[:-1] - shifts[:-1]) * times) / time_squares
    rough, rough_times = _shorten(xp, rough), _shorten(xp, centred[-1])
    residuals = centred[:-1] - rough * rough_times
    residuals -= rough * (centred[-1] - rough_times)
    residuals -= tile.weighted_sum(residuals) / weight
    corrections = tile.weighted_sum(residuals * times) / time_squares
    residuals -= corrections * times

    losses = tile.weighted_sum(residuals * residuals)
    removed = corrections * xp.where(time_squares < xp.inf, time_squares, 0.0) * corrections
    errors = (losses + removed) * (LINE_ROUNDING * tile.sizes)
    is_off_line = losses > errors
    slopes = xp.concatenate([rough + corrections, xp.ones_like(shifts[-1:])])
    kept = (xp.where(is_off_line, array, 0.0) for array in (residuals, losses, errors))
    return _Lines((anchors + shifts, slopes), *kept)
