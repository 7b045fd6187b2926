"""A user's `SumLoss` as a `Loss`: one cumulative sum from each end scores all cuts."""

import copy
import math
from typing import Any

import numpy as np

from binseg_gpu._losses.base import Fit, Loss, Scores
from binseg_gpu._losses.means import merge_near_ties
from binseg_gpu._losses.sum_loss import SumLoss
from binseg_gpu._losses.tile import Sides, Tile, sum_channels
from binseg_gpu._losses.tuning import Tuning
from binseg_gpu._typing import Array, Namespace

#: The relative step of the finite differences. Their error is then about 10⁻¹⁰ of the cost.
_STEP = 2.0**-17
#: The relative rounding error of a sum of n terms is taken to be this × √n.
_ROUNDING = 2.0**-51
#: To bound the memory, the rounding of many sums is estimated in this many groups.
_MAX_GROUPS = 8
#: The functions are first tried on NumPy, with one segment of three points.
_TRIAL_SHAPE = (1, 3)


class UserLoss(Loss):
    """After the mean, its parameters are the segment's sums and weight, padded to fill rows."""

    bars_cuts = True
    _n_statistics = 0  # until `for_channels` has tried the functions

    def __init__(self, definition: SumLoss) -> None:
        self._definition = definition
        self.name, self._n_parameters = definition.name, int(definition.n_parameters)

    def for_channels(self, channels: int) -> Loss:
        sized = copy.copy(self)
        # A cost that broadcasts wrongly is caught here, before it can take quadratic memory.
        with np.errstate(all="ignore"):
            statistics = self.statistics(np, np.ones((channels, *_TRIAL_SHAPE)))
            self._cost(np, statistics, np.ones(_TRIAL_SHAPE))
        sized._n_statistics = len(statistics)
        sized.tuning = Tuning(temporaries=8 + math.ceil(8 * len(statistics) / channels))
        return sized

    def default_length(self, channels: int) -> int:
        return int(self._definition.min_segment_length)

    def score(self, tile: Tile, sides: Sides) -> Scores:
        xp, terms = tile.xp, self._terms(tile)
        magnitudes = tile.library.sum_rows(xp.abs(terms), tile.sizes)
        right = self._cost(xp, tile.sums_after(terms), sides.right)
        sums = tile.cumsum(terms, reuse=True)
        totals = tile.take_last(sums)
        whole = self._cost(xp, totals, sides.total)
        left = self._cost(xp, sums, sides.left)

        gains, allowed = whole - (left + right), sides.allowed()
        is_undefined = xp.isnan(left) | xp.isnan(right) | xp.isnan(whole)
        is_undefined |= ~xp.all(xp.isfinite(totals), axis=0)
        errors = self._rounding_errors(tile, totals, magnitudes, whole)
        gains = merge_near_ties(
            tile, xp.where(allowed & xp.isfinite(gains), gains, -xp.inf), errors
        )
        # Equal points gain nothing, however their sums have rounded.
        differences = sum_channels(xp.abs(tile.values - tile.values[..., :1]))
        errors = xp.where(tile.weighted_sum(differences) > 0, errors, np.finfo(np.float64).max)
        gains = xp.where(allowed & is_undefined, xp.inf, gains)
        return Scores(gains, errors, self._parameters(tile, totals))

    def fit(self, tile: Tile) -> Fit:
        totals = tile.library.sum_rows(self._terms(tile), tile.sizes)
        return Fit(self._cost(tile.xp, totals, tile.total_weight()), self._parameters(tile, totals))

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        """The rate at which the cost rises as a point is given some weight in the segment.

        The best parameters do not matter to first order, so that is the point's loss under them.
        The differences are one-sided, since a negative weight could leave the cost's domain.
        """
        statistics, stored = self.statistics(xp, values), xp.concatenate(parameters[1:])
        sums, weight = stored[: len(statistics)], stored[len(statistics)]
        # A point far beyond the segment's own needs a smaller step.
        usual = xp.max(xp.abs(sums), axis=0) / weight
        shares = usual / xp.maximum(xp.max(xp.abs(statistics), axis=0), usual)
        step = _STEP * weight * xp.where(shares > 0, shares, 1.0)
        now = self._cost(xp, sums, weight)
        near, far = (
            self._cost(xp, sums + k * step * statistics, weight + k * step) for k in (1, 2)
        )
        return (4 * (near - now) - (far - now)) / (2 * step)

    def n_stored(self, channels: int) -> int:
        return 2 + self._n_statistics // channels

    def n_free(self, channels: Array) -> Array:
        return np.full_like(channels, self._n_parameters)

    def portable(self) -> Loss:
        """Without the functions. No result calls them, and `pickle` refuses a lambda."""
        bare = copy.copy(self)
        vars(bare).pop("_definition", None)
        return bare

    def statistics(self, xp: Namespace, values: Array) -> Array:
        """From ``(channels, ...)`` to ``(statistics, ...)``."""
        # A copy, since the function may write to it.
        points = xp.moveaxis(values.copy(), 0, -1)
        result = self._call("statistics", xp, points)
        shape: tuple[int, ...] = getattr(result, "shape", ())
        if tuple(shape[:-1]) != points.shape[:-1] or not shape[-1]:
            raise self._misshapen("statistics", result, points.shape, "x", "(..., k)")
        return xp.moveaxis(result.astype(xp.float64, copy=False), -1, 0)

    def _call(self, function: str, xp: Namespace, *arrays: Array) -> Array:
        try:
            return getattr(self._definition, function)(xp, *arrays)
        except Exception as error:
            shapes = " and ".join(str(array.shape) for array in arrays)
            error.add_note(
                f'This is from the function {function} of the loss "{self.name}", called with '
                f"{xp.__name__} and many segments at once, in arrays of shape {shapes}."
            )
            raise

    def _terms(self, tile: Tile) -> Array:
        statistics = self.statistics(tile.xp, tile.values)
        return tile.xp.where(tile.inside(), tile.weigh(statistics), 0.0)

    def _cost(self, xp: Namespace, sums: Array, weights: Array) -> Array:
        """``sums`` is ``(statistics, ...)``, and ``weights`` broadcasts to ``(...)``."""
        shape = sums.shape[1:]
        sums, weights = xp.moveaxis(sums.copy(), 0, -1), xp.broadcast_to(weights, shape).copy()
        result = self._call("cost", xp, sums, weights)
        if getattr(result, "shape", None) != shape:
            raise self._misshapen("cost", result, sums.shape, "sums", "(...), as weight has")
        return result.astype(xp.float64, copy=False)

    def _rounding_errors(self, tile: Tile, sums: Array, magnitudes: Array, costs: Array) -> Array:
        """Estimate the error of a row's cost from its response to each sum, or group of sums."""
        xp, groups = tile.xp, tile.xp.arange(len(sums)) % _MAX_GROUPS
        is_moved = groups[:, None] == groups[:_MAX_GROUPS]
        steps = _STEP * magnitudes[:, None] * is_moved[..., None, None]
        changes = self._cost(xp, sums[:, None] + steps, tile.total_weight()) - costs
        sizes = xp.abs(xp.concatenate([changes / _STEP, costs[None]]))
        sizes = sum_channels(xp.where(xp.isfinite(sizes), sizes, 0.0))
        return _ROUNDING * xp.sqrt(tile.sizes.astype(xp.float64)) * sizes

    def _parameters(self, tile: Tile, sums: Array) -> tuple[Array, ...]:
        xp, weight, channels = tile.xp, tile.total_weight(), len(tile.values)
        firsts = tile.values[..., :1]
        means = firsts + tile.weighted_sum(tile.values - firsts) / weight
        padding = xp.broadcast_to(weight, (channels - len(sums) % channels, *weight.shape))
        return means, *xp.concatenate([sums, padding]).reshape(-1, *means.shape)

    def _misshapen(
        self, function: str, result: Any, given: tuple[int, ...], argument: str, wanted: str
    ) -> ValueError:
        found = f"shape {result.shape}" if hasattr(result, "shape") else type(result).__name__
        return ValueError(
            f'The function {function} of the loss "{self.name}" gave {found} for {argument} of '
            f"shape {given}. It gets many segments at once, along the leading axes, and must give "
            f"an array of shape {wanted}. Index the last axis, as in {argument}[..., 0]"
            + ", and join statistics with xp.stack([...], axis=-1)" * (function == "statistics")
            + "."
        )
