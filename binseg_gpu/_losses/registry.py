"""The losses that have a name. `register` refuses one that is incomplete."""

import inspect
from typing import TypeVar

from binseg_gpu._losses.base import Loss

#: The columns that locate a segment in a result. They precede those of the loss's parameters.
LOCATION_COLUMNS = ("start", "end", "start_position", "end_position")

#: The methods that a loss's `Tuning` may implement a second time.
_FORMULAS = ("score", "fit", "pair_losses", "saturated_losses", "variances")

LOSSES: dict[str, Loss] = {}
LossClass = TypeVar("LossClass", bound=type[Loss])


def register(cls: LossClass) -> LossClass:
    """Make a loss known by its name, to every function and to the command line."""
    if fault := _fault_of(cls):
        raise TypeError(f"The loss {cls.__name__} {fault}. See {Loss.__module__}.")
    LOSSES[cls.name] = cls()
    return cls


def _fault_of(cls: type[Loss]) -> str | None:
    declared = (name for base in cls.__mro__ for name in inspect.get_annotations(base))
    if missing := [name for name in declared if not hasattr(cls, name)]:
        return f"does not set {', '.join(missing)}"
    if cls.name in LOSSES:
        return f"has the name {cls.name!r}, which is taken"
    for name in ("known_elsewhere_as", "parameter_names", "domain", "tuning"):
        if not isinstance(getattr(cls, name), type(getattr(Loss, name))):
            return f"has {getattr(cls, name)!r} as its {name}, which is of the wrong type"
    if not cls.parameter_names or {"sequence", *LOCATION_COLUMNS} & set(cls.parameter_names):
        return "needs new names for its columns in parameter_names"
    nearest = next(base for base in cls.__mro__ if {"tuning", *_FORMULAS} & set(vars(base)))
    if "tuning" not in vars(nearest) and cls.tuning.restates_formulas:
        return "has a formula of its own, but inherits the kernels of another. Set tuning"
    return None
