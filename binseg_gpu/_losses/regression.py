"""Least squares on either side of every cut, by cumulative sums of terms that do not cancel.

A point's *recursive residual* is its error under the fit to the points before it (Brown, Durbin and
Evans 1975). With suitable weights, the products of those residuals add up to the products of the
ordinary residuals of every prefix. So regressors can be removed one at a time, as Givens rotations
would remove them (Gentleman 1973), and Welford's update is the case of a constant regressor.
"""

from collections.abc import Callable
from typing import NamedTuple

from binseg_gpu._losses.tile import Tile, shift_right
from binseg_gpu._typing import Array


class Regression(NamedTuple):
    """Of each variable on one regressor, with no intercept. Column j fits the points 0 to j."""

    squares: Array  # (rows, width): the regressor's sum of squares
    products: Array  # (variables, rows, width): its sums of products with the variables
    coefficients: Array  # products / squares, or 0 while the regressor has been 0

    @classmethod
    def of(cls, tile: Tile, variables: Array, regressor: Array, weights: Array) -> "Regression":
        weighted = weights * regressor
        squares = tile.cumsum(weighted * regressor, reuse=True)
        products = tile.cumsum(weighted * variables, reuse=True)
        return cls(squares, products, products / tile.xp.where(squares > 0, squares, 1.0))

    def residuals(
        self, tile: Tile, variables: Array, regressor: Array, weights: Array
    ) -> tuple[Array, Array]:
        """Give the recursive residuals, and their weights: ``weights`` times 1 − the leverage."""
        xp = tile.xp
        factors = xp.where(self.squares > 0, shift_right(xp, self.squares) / self.squares, 1.0)
        return variables - shift_right(xp, self.coefficients) * regressor, weights * factors


def on_both_sides(
    tile: Tile, variables: Array, prefix_statistic: Callable[[Array, Array, Array], Array]
) -> tuple[Array, Array]:
    """Give a statistic of the points up to column j, and of those after it, in each column j.

    ``prefix_statistic(variables, ends, weights)`` gets the right side reversed. ``ends`` has the
    variables at the side's outer end. The padding has those values too, and no weight.
    """
    xp, weights, inside = tile.xp, tile.point_weights(), tile.inside()
    first, last = variables[..., :1], tile.take_last(variables)
    left = prefix_statistic(xp.where(inside, variables, first), first, weights)
    right = prefix_statistic(xp.where(inside, variables, last)[..., ::-1], last, weights[..., ::-1])
    return left, shift_right(xp, right)[..., ::-1]
