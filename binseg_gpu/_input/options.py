"""The arguments that are not arrays."""

import difflib
import math
import numbers
import operator
import re
import sys
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from binseg_gpu._engine.splits import Limits
from binseg_gpu._losses import LOSSES, Loss
from binseg_gpu._typing import Floats

BACKEND_NAMES = ("auto", "numpy", "numba", "jax", "cupy")
PENALTY_NAMES = ("auto", "bic", "mbic", "aic", "validation")
#: What other libraries call our losses.
_LOSS_ALIASES = {"l2": "mean_norm", "normal": "meanvar_norm"}
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
#: Larger counts mean the same as this one, and could overflow.
_HUGE = 1 << 48


@dataclass(frozen=True)
class Options:
    """The checked options of one call."""

    loss: Loss
    limits: Limits
    min_segment_length: int
    penalty: float | str | None
    noise_scale: float | None
    omits_missing: bool
    skips_faults: bool
    backend: str
    memory_limit: int | None
    threads: int | None
    shows_progress: bool


def read_options(
    *,
    loss: object,
    max_segments: object,
    min_segment_length: object,
    min_gain: object,
    penalty: object,
    noise_scale: object,
    nan: object,
    errors: object,
    backend: object,
    memory_limit: object,
    threads: object,
    progress: object,
) -> Options:
    chosen = LOSSES[read_choice("loss", loss, LOSSES, _LOSS_ALIASES)]
    shortest = _optional_count("min_segment_length", min_segment_length)
    checked_penalty = None if penalty is None else read_penalty(penalty)
    return Options(
        loss=chosen,
        limits=Limits(
            _optional_count("max_segments", max_segments),
            None if min_gain is None else read_number("min_gain", min_gain, least=0.0),
        ),
        min_segment_length=shortest or (2 if chosen.has_spread else 1),
        penalty=checked_penalty,
        noise_scale=read_noise_scale(noise_scale, checked_penalty, chosen),
        omits_missing=read_choice("nan", nan, ("raise", "omit")) == "omit",
        skips_faults=read_choice("errors", errors, ("raise", "skip")) == "skip",
        backend=read_choice("backend", backend, BACKEND_NAMES),
        memory_limit=read_bytes(memory_limit),
        threads=_optional_count("threads", threads),
        shows_progress=_read_switch("progress", progress),
    )


def read_penalty(value: object) -> float | str:
    if isinstance(value, str):
        if re.fullmatch(r"\s*[-+]?\.?\d[\d.eE+-]*\s*", value):
            raise ValueError(f"penalty is the text {value!r}. Pass a number without quotes.")
        return read_choice("penalty", value, PENALTY_NAMES)
    try:
        return read_number("penalty", value, least=0.0)
    except TypeError:
        names = ", ".join(f'"{name}"' for name in PENALTY_NAMES)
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
    if not isinstance(penalty, str) or penalty == "validation":
        raise ValueError(
            f"noise_scale has no effect with penalty={penalty!r:.60}. Leave it out, or pass "
            'penalty="auto", "bic", "mbic" or "aic".'
        )
    if loss.has_spread:
        raise ValueError(
            f'noise_scale has no effect with loss="{loss.name}", which fits a scale to each '
            'segment. Leave it out, or use loss="mean_norm" or "l1".'
        )
    fault = f"noise_scale is {value!r:.60}. Pass one finite number above 0, or leave it out."
    try:
        scale = read_number("noise_scale", value, least=0.0)
    except (TypeError, ValueError) as error:
        raise type(error)(fault) from None
    if scale in (0, math.inf):
        raise ValueError(fault)
    return scale


def check_validation(penalty: object, has_mask: bool) -> None:
    if isinstance(penalty, str) and penalty == "validation" and not has_mask:
        raise ValueError(
            'penalty is "validation", but no points were held out. Segment with a validation '
            "mask, or call cross_validate."
        )


def read_choice(
    name: str, value: object, choices: Collection[str], aliases: dict[str, str] | None = None
) -> str:
    if isinstance(value, str) and value in choices:
        return value
    listed = ", ".join(f'"{choice}"' for choice in choices)
    if not isinstance(value, str):
        raise TypeError(f"{name} is {value!r}, which is not a name. Choose one of {listed}.")
    near = difflib.get_close_matches(value.lower(), choices, n=1)
    guess = (aliases or {}).get(value.lower(), near[0] if near else None)
    hint = f' Did you mean "{guess}"?' if guess else ""
    raise ValueError(f"{name} is {value!r}, which is unknown.{hint} Choose one of {listed}.")


def read_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool | np.bool_) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} is {value!r}. Pass an integer of at least {least}.")
    count = operator.index(value)
    if count < least:
        raise ValueError(f"{name} is {count}. Pass an integer of at least {least}.")
    return min(count, _HUGE)


def read_number(name: str, value: object, least: float) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {value!r}. Pass a number of at least {least:g}.")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise ValueError(f"{name} is too large for float64. Pass a smaller number, or math.inf.")
    if math.isnan(value) or float(value) < least:
        raise ValueError(f"{name} is {value}. Pass a number of at least {least:g}.")
    return float(value)


def _read_switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} is {value!r}. Pass True or False.")
    return bool(value)


def _optional_count(name: str, value: object) -> int | None:
    return None if value is None else read_count(name, value)


def read_bytes(value: object) -> int | None:
    if isinstance(value, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt]i?|)b?\s*", value.lower())
        if not match:
            raise ValueError(f'memory_limit is {value!r}. Pass bytes, or a size such as "2 GB".')
        value = float(match[1]) * _UNITS[match[2]]
    if value is None:
        return None
    return int(min(read_number("memory_limit", value, least=1), 2**62))
