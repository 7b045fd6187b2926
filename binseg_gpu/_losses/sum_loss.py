"""`SumLoss`, with which users define a loss of their own."""

import numbers
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True, eq=False, repr=False)
class SumLoss:
    """A loss of your own: some statistics of each point, and a segment's cost from their sums.

    It goes wherever the name of a loss does, and runs on NumPy, JAX and CuPy. Its segments report
    their ``mean``. Both functions get that backend's array module as ``xp``, and many segments at
    once. They must not branch on values, which ``xp.where`` does for them.

    Parameters
    ----------
    name : str
        What results and messages call it.
    statistics : callable
        ``statistics(xp, x)`` turns points of shape ``(..., channels)`` into ``(..., k)``.
    cost : callable
        ``cost(xp, sums, weight)`` takes segments' weighted sums of the statistics, ``(..., k)``,
        and their total weights, ``(...)``. It gives ``(...)``: the negative log likelihood at the
        best parameters, up to terms that no cut changes. No cut may leave a side whose cost is
        infinite, and NaN is an error.
    n_parameters : int
        How many parameters the cost fits to a segment, in all channels together. The penalty for a
        change grows with it.
    min_segment_length : int
        The fewest points in a segment, unless a call says otherwise.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> exponential = bs.SumLoss(
    ...     "exponential",
    ...     statistics=lambda xp, x: x,
    ...     cost=lambda xp, sums, weight: weight * xp.log(sums[..., 0] / weight),
    ...     n_parameters=1,
    ...     min_segment_length=2,
    ... )
    >>> bs.binseg([1, 3, 2, 1, 90, 40, 70], exponential, max_segments=2).changepoints()
    array([4])
    """

    name: str
    statistics: Callable[[Any, Any], Any]
    cost: Callable[[Any, Any, Any], Any]
    _: KW_ONLY
    n_parameters: int = 1
    min_segment_length: int = 1

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise TypeError(f"name is {self.name!r:.60}. Pass the loss's name first, as text.")
        for name, arguments in (("statistics", "xp, x"), ("cost", "xp, sums, weight")):
            if not callable(function := getattr(self, name)):
                raise TypeError(f"{name} is {function!r:.60}. Pass a function of ({arguments}).")
        for name in ("n_parameters", "min_segment_length"):
            count = getattr(self, name)
            is_integer = isinstance(count, numbers.Integral) and not isinstance(count, bool)
            if not is_integer or count < 1:
                error = ValueError if is_integer else TypeError
                raise error(f"{name} is {count!r:.60}. Pass an integer of at least 1.")

    def __repr__(self) -> str:
        return f"<SumLoss {self.name!r}>"
