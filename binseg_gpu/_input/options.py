"""The arguments that are not arrays: `Options` declares each, with its default and its check."""

import difflib
import math
import numbers
import operator
import re
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from binseg_gpu._arrays.numpy import is_traced
from binseg_gpu._errors import keyword
from binseg_gpu._input.periods import Period, are_dates, is_duration, read_days, read_periods
from binseg_gpu._input.thresholds import MinChange, read_min_change
from binseg_gpu._losses import (
    LOSSES,
    REAL_NUMBERS,
    KnownNoiseLoss,
    LevelLoss,
    Loss,
    MeanNorm,
    Poisson,
    SumLoss,
    UnknownScaleLoss,
    UserLoss,
)
from binseg_gpu._search.splits import Limits
from binseg_gpu._typing import Floats

BACKEND_NAMES = ("auto", "numpy", "numba", "jax", "cupy")
PENALTY_NAMES = ("auto", "bic", "mbic", "aic", "validation")
_BYTE_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_BYTE_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
#: Larger counts mean the same as this one, and could overflow.
_MAX_COUNT = 1 << 48


def read_penalty(value: object) -> float | str:
    if isinstance(value, str):
        if re.fullmatch(r"\s*[-+]?\.?\d[\d.eE+-]*\s*", value):
            raise ValueError(f"penalty is the text {value!r}. Pass a number without quotes.")
        return read_choice("penalty", value, PENALTY_NAMES)
    _refuse_traced("penalty", value)
    try:
        return read_number("penalty", value)
    except TypeError:
        names = _quoted(PENALTY_NAMES)
        raise TypeError(
            f"penalty is {value!r:.60}. Pass one number of at least 0, or one of {names}."
        ) from None


def read_penalties(value: Any, sequences: int) -> float | str | Floats:
    """Read one penalty, or a number for each sequence."""
    penalties = np.asarray(value)
    if penalties.ndim == 0:
        return read_penalty(value)
    remedy = f"Pass one penalty, or a number of at least 0 for each of the {sequences} sequences."
    if penalties.shape != (sequences,):
        raise ValueError(f"penalty has shape {penalties.shape}. {remedy}")
    if penalties.dtype.kind not in "iuf":
        raise TypeError(f"penalty has dtype {penalties.dtype}. {remedy}")
    if len(wrong := np.flatnonzero(~(penalties >= 0))):
        raise ValueError(f"penalty is {penalties[wrong[0]]} for sequence {wrong[0]}. {remedy}")
    return penalties.astype(np.float64)


def read_noise_scale(value: object, penalty: object, loss: Loss) -> float | None:
    if value is None:
        return None
    name = keyword("noise_scale")
    if not isinstance(penalty, str) or penalty == "validation":
        raise ValueError(
            f"{name} has no effect with {keyword('penalty', penalty):.70}. Leave it out, or pass "
            f'{keyword("penalty", "auto")}, "bic", "mbic" or "aic".'
        )
    if loss.has_spread:
        others = _name_losses(lambda other: isinstance(other, UnknownScaleLoss))
        raise ValueError(
            f"{name} has no effect with {keyword('loss', loss.name)}, which fits a scale to each "
            f"segment. Leave it out, or use {others}."
        )
    fault = f"{name} is {value!r:.60}. Pass one finite number above 0, or leave it out."
    try:
        scale = read_number("noise_scale", value)
    except (TypeError, ValueError) as error:
        raise type(error)(fault) from None
    if scale in (0, math.inf):
        raise ValueError(fault)
    return scale


def check_validation(penalty: object, has_mask: bool) -> None:
    if isinstance(penalty, str) and penalty == "validation" and not has_mask:
        raise ValueError(
            f'{keyword("penalty")} is "validation", but no points were held out. Segment with a '
            "validation mask, or call cross_validate."
        )


def check_exposure(loss: Loss, has_exposure: bool) -> None:
    if has_exposure and not loss.domain.takes_exposure:
        others = _name_losses(lambda other: other.domain.takes_exposure)
        raise ValueError(
            f"{keyword('exposure')} is for counts, and {keyword('loss', loss.name)} does not take "
            f"it. Use {others}, or pass weights to make some points count for more."
        )


def _name_losses(is_wanted: Callable[[Loss], bool]) -> str:
    names = sorted(name for name, loss in LOSSES.items() if is_wanted(loss))
    return " or ".join(keyword("loss", name) for name in names)


def refuse_conflicts(chooser: str, given: Collection[str], conflicting: Iterable[str]) -> None:
    """``chooser`` is the argument that decides the number of segments."""
    for name in conflicting:
        if name in given:
            first, second = keyword(chooser, ""), keyword(name, "")
            raise ValueError(f"{first} decides the number of segments. Leave it out, or {second}.")


def read_choice(
    name: str, value: object, choices: Collection[str], aliases: dict[str, str] | None = None
) -> str:
    if isinstance(value, str) and value in choices:
        return value
    given, remedy = f"{keyword(name)} is {value!r}", f"Choose one of {_quoted(choices)}."
    if not isinstance(value, str):
        raise TypeError(f"{given}, which is not a name. {remedy}")
    near = difflib.get_close_matches(value.lower(), choices, n=1)
    guess = (aliases or {}).get(value.lower(), near[0] if near else None)
    hint = f' Did you mean "{guess}"?' if guess else ""
    raise ValueError(f"{given}, which is unknown.{hint} {remedy}")


def _refuse_traced(name: str, value: object) -> None:
    if is_traced(value):
        raise TypeError(
            f"{name} is traced by JAX, but only the arrays of binseg_array may be. Bind it with "
            f'functools.partial, or pass static_argnames="{name}" to jax.jit.'
        )


def read_count(name: str, value: Any, minimum: int = 1) -> int:
    if type(value) is not int:
        _refuse_traced(name, value)
        if isinstance(value, bool | np.bool_) or not hasattr(value, "__index__"):
            raise TypeError(f"{keyword(name)} is {value!r}. Pass an integer of at least {minimum}.")
    count = operator.index(value)
    if count < minimum:
        raise ValueError(f"{keyword(name)} is {count}. Pass an integer of at least {minimum}.")
    return min(count, _MAX_COUNT)


def read_number(name: str, value: object, minimum: float = 0.0) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        _refuse_traced(name, value)
        raise TypeError(f"{keyword(name)} is {value!r}. Pass a number of at least {minimum:g}.")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise ValueError(
            f"{keyword(name)} is too large for float64. Pass a smaller number, or math.inf."
        )
    if math.isnan(value) or float(value) < minimum:
        raise ValueError(f"{keyword(name)} is {value}. Pass a number of at least {minimum:g}.")
    return float(value)


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def read_switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        _refuse_traced(name, value)
        raise TypeError(f"{keyword(name)} is {value!r}. Pass True or False.")
    return bool(value)


def _read_share(name: str, value: object) -> float:
    if (share := read_number(name, value)) > 1:
        raise ValueError(f"{keyword(name)} is {value}. Pass a share from 0 to 1, such as 0.15.")
    return share


def _read_confidence(name: str, value: object) -> float:
    fault = f"{keyword(name)} is {value!r:.60}. Pass a level between 0 and 1, such as 0.95."
    try:
        level = read_number(name, value)
    except (TypeError, ValueError) as error:
        raise type(error)(fault) from None
    if not 0 < level < 1:
        raise ValueError(fault)
    return level


def read_bytes(value: object) -> int:
    if isinstance(value, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt]i?|)b?\s*", value.lower())
        if not match:
            name = keyword("memory_limit")
            raise ValueError(f'{name} is {value!r}. Pass bytes, or a size such as "2 GB".')
        value = float(match[1]) * _BYTE_UNITS[match[2]]
    return int(min(read_number("memory_limit", value, minimum=1), 2**62))


def _read_loss(name: str, value: object) -> Loss:
    if isinstance(value, str) and value in LOSSES:
        return LOSSES[value]
    if isinstance(value, SumLoss):
        return UserLoss(value)
    if callable(value) or hasattr(value, "fit"):
        raise TypeError(
            f"loss is {value!r:.60}. For a loss of your own, pass a binseg_gpu.SumLoss."
        )
    aliases = {alias: key for key, loss in LOSSES.items() for alias in loss.known_elsewhere_as}
    return LOSSES[read_choice(name, value, sorted(LOSSES), aliases)]


def _option(default: object, read: Callable[[str, Any], object]) -> Any:
    """Declare an option. ``read(name, value)`` checks and converts any value but the default."""
    return field(default=default, metadata={"read": read})


def _choice(*choices: str) -> Any:
    return _option(choices[0], partial(read_choice, choices=choices))


# Not frozen, which would add a tenth to the time of a short call.
@dataclass(slots=True)
class Options:
    """The checked options of one call, under the names that they have in every signature."""

    loss: Loss = _option(LOSSES[MeanNorm.name], _read_loss)
    max_segments: int | None = _option(None, read_count)
    min_segment_length: int = _option(None, read_count)  # by default, the loss decides
    min_gain: float | None = _option(None, read_number)
    penalty: float | str | None = _option(None, lambda _, value: read_penalty(value))
    noise_scale: float | None = _option(None, lambda _, value: value)  # read along with the penalty
    nan: str = _choice("raise", "omit")
    errors: str = _choice("raise", "skip")
    backend: str = _choice(*BACKEND_NAMES)
    memory_limit: int | None = _option(None, lambda _, value: read_bytes(value))
    threads: int | None = _option(None, read_count)
    progress: bool = _option(False, read_switch)

    #: Whether the call left `min_segment_length` to the loss.
    has_default_length: bool = True

    #: Which search a call runs.
    search: ClassVar[str] = "greedy"

    def for_channels(self, channels: int) -> Self:
        """These options, with what the loss asks for data of so many channels."""
        loss = self.loss.for_channels(channels)
        length = max(self.min_segment_length, loss.fewest_points(channels))
        length = max(length, loss.default_length(channels) * self.has_default_length)
        if loss is self.loss and length == self.min_segment_length:
            return self
        return replace(self, loss=loss, min_segment_length=length)

    @property
    def limits(self) -> Limits:
        return Limits(self.max_segments, self.min_gain)

    @property
    def looks_ahead(self) -> bool:
        """Whether a penalty can end a path before it is whole: see `_selection.lookahead`."""
        return self.penalty is not None and (
            isinstance(self.loss, LevelLoss) or self.loss.has_spread
        )

    @property
    def is_plain(self) -> bool:
        """Whether it is a greedy search of all the points, and only `limits` can stop a path."""
        return self.search == "greedy" and self.penalty is None and self.nan != "omit"

    @property
    def takes_slopes(self) -> bool:
        """Whether the fit within a segment follows the positions, and the search with it."""
        return self.loss.takes_times

    @property
    def fits_trends(self) -> bool:
        """Whether it is a call of `detect` with lines, a trend or a period."""
        return False

    @property
    def needs_times(self) -> bool:
        return self.loss.takes_times

    @property
    def omits_missing(self) -> bool:
        return self.nan == "omit"

    @property
    def skips_faults(self) -> bool:
        return self.errors == "skip"


@dataclass(slots=True)
class DetectOptions(Options):
    """The options of `detect`. Its ``n_segments`` is stored as ``max_segments``."""

    min_share: float = _option(0.0, _read_share)
    outliers: str = _choice("ignore", "keep")
    trend: str | None = _option(None, partial(read_choice, choices=("slope", "drift")))
    period: tuple[Period, ...] | str | None = _option(None, read_periods)
    min_change: MinChange | None = _option(None, read_min_change)
    confidence: float | None = _option(None, _read_confidence)

    #: In days, if ``min_segment_length`` was a duration. Each sequence then gets a length for it.
    min_duration: float | None = None

    search = "seeded"

    @property
    def needs_times(self) -> bool:
        return self.fits_trends or self.min_duration is not None

    @property
    def duration_name(self) -> str | None:
        """The name of an argument that is a duration, and so needs dates."""
        if isinstance(self.period, tuple) and any(period.is_duration for period in self.period):
            return "period"
        return None if self.min_duration is None else "min_segment_length"

    @property
    def takes_slopes(self) -> bool:
        return self.loss.takes_times or self.trend == "drift"

    @property
    def fits_trends(self) -> bool:
        return self.loss.takes_times or self.trend is not None or self.period is not None

    @property
    def is_automatic(self) -> bool:
        return self.penalty is None and self.max_segments is None

    @property
    def checks_ranks(self) -> bool:
        """Whether wild noise gets a rank check. That is for levels, but not those of counts."""
        suits = isinstance(self.loss, LevelLoss) and not isinstance(self.loss, KnownNoiseLoss)
        return self.is_automatic and self.outliers == "ignore" and suits


Declared = TypeVar("Declared", bound=Options)
#: The name, the default and the reader of each option of a class.
_READERS = {
    cls: [
        (option.name, option.default, option.metadata["read"])
        for option in fields(cls)
        if option.metadata
    ]
    for cls in (Options, DetectOptions)
}
OPTION_NAMES = frozenset(name for name, _, _ in _READERS[Options])
#: The options that `detect_batch` takes.
DETECT_NAMES = frozenset(name for name, _, _ in _READERS[DetectOptions]) | {"n_segments"}
DETECT_NAMES -= {"max_segments", "min_gain", "noise_scale"}


def read_options(arguments: Mapping[str, object]) -> Options:
    """Check the options among a call's arguments. Those that it lacks take their defaults."""
    return _read_into(Options(), arguments)


def _read_into(options: Declared, arguments: Mapping[str, object]) -> Declared:
    for name, default, read in _READERS[type(options)]:
        if (value := arguments.get(name, default)) is not default:
            setattr(options, name, read(name, value))
    options.has_default_length = not options.min_segment_length
    options.min_segment_length = options.min_segment_length or options.loss.default_length(1)
    options.noise_scale = read_noise_scale(options.noise_scale, options.penalty, options.loss)
    return options


def takes_period(loss: Loss) -> bool:
    """A cycle is subtracted from real numbers, and multiplies the rate of counts."""
    return isinstance(loss, Poisson) or (
        loss.domain is REAL_NUMBERS and not isinstance(loss, UserLoss)
    )


def _check_model(options: DetectOptions) -> None:
    """Refuse a trend or a period that has no meaning under the loss."""
    suits: dict[str | None, Callable[[Loss], bool]] = {
        "slope": lambda loss: loss.domain is REAL_NUMBERS and isinstance(loss, LevelLoss),
        "drift": lambda loss: isinstance(loss, MeanNorm),
    }
    loss = options.loss
    for given, is_suited in (
        (keyword("trend", options.trend), suits.get(options.trend)),
        (keyword("period", ""), None if options.period is None else takes_period),
    ):
        if is_suited and not is_suited(loss):
            reason = ", whose segments have slopes of their own" * loss.takes_times
            raise ValueError(
                f"{given} has no meaning with {keyword('loss', loss.name)}{reason}. Leave it out, "
                f"or use {_name_losses(is_suited)}."
            )


def _check_confidence(options: DetectOptions) -> None:
    name = keyword("confidence")
    if options.trend == "drift":
        raise ValueError(
            f"{name} is not available with {keyword('trend', 'drift')}, since a level that wanders "
            "can itself explain any part of a jump. Leave it out, or use "
            f"{keyword('trend', 'slope')} or {keyword('loss', 'linear')}."
        )

    def has_intervals(loss: Loss) -> bool:
        return isinstance(loss, LevelLoss) or loss.takes_times

    if not has_intervals(options.loss):
        raise ValueError(
            f"{name} is not available with {keyword('loss', options.loss.name)}, whose likelihood "
            "is not corrected for heavy tails or correlated noise, so its intervals would be too "
            f"narrow. Leave it out, or use {_name_losses(has_intervals)}."
        )


def check_durations(options: Options, dtype: np.dtype[Any] | None) -> None:
    """``dtype`` is that of the positions."""
    name = options.duration_name if isinstance(options, DetectOptions) else None
    if name and not are_dates(dtype):
        number = "in the units of the positions" if name == "period" else "of points"
        raise ValueError(
            f"{keyword(name)} is a duration, but the points have no dates. Give the dates as "
            f"their positions, or pass a number {number}."
        )


def read_detect_options(arguments: Mapping[str, Any]) -> DetectOptions:
    """`read_options` for `detect`, `detect_batch` and `detect_frame`."""
    penalty, count = arguments.get("penalty"), arguments.get("n_segments")
    if isinstance(penalty, str):
        raise TypeError(
            f"penalty is the text {penalty!r}, but detect has no named penalties. Leave it out to "
            "have it estimated, or pass a number."
        )
    penalty = None if penalty is None else read_number("penalty", penalty)
    count = None if count is None else read_count("n_segments", count)
    read, options = {"penalty": penalty, "max_segments": count}, DetectOptions()
    if is_duration(length := arguments.get("min_segment_length")):
        fault = (
            f"{keyword('min_segment_length')} is {length!r:.60}. Pass an integer of at least 1, "
            'or for dates a duration such as "30min", "3h" or "7D".'
        )
        options.min_duration, read["min_segment_length"] = read_days(length, fault), None
    _read_into(options, {**arguments, **read})
    if count is not None:
        values = {
            "penalty": penalty,
            "min_share": options.min_share or None,
            "min_change": options.min_change,
        }
        refuse_conflicts(
            "n_segments", [name for name in values if values[name] is not None], values
        )
    _check_model(options)
    if options.confidence is not None:
        _check_confidence(options)
    if options.loss.has_spread:
        # One point has no spread, so no search could leave it alone.
        options.min_segment_length = max(options.min_segment_length, 2)
    return options
