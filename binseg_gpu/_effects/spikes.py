"""The points without the spikes that the search passed over."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.cleaning import clean, replace_spikes
from binseg_gpu._detection.preprocessor import Preprocessor
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.stats import input_stats
from binseg_gpu._losses import REAL_NUMBERS, Loss
from binseg_gpu._typing import Array


class Despiked(NamedTuple):
    """Both are ``(channels, points)``, in the units of the data."""

    values: Array  # as given, but for the spikes, which have the running median
    winsorised: Array  # as searched: with the moderate outliers pulled in too


def despike(
    points: Sequences, changes: Changes, loss: Loss, preprocessor: Preprocessor
) -> Despiked:
    """For steps. Under a spread only the check by ranks passes over spikes, segment by segment."""
    if loss.has_spread and changes.has_spikes.any():
        points, as_steps = changes.model.divide(points), DetectOptions(penalty=1.0)
        _, noise = clean(points, input_stats(points, REAL_NUMBERS), as_steps, preprocessor)
        assert noise.spike_limits is not None
        limits = noise.spike_limits
        limits[:, ~changes.has_spikes[changes.model.sequences]] = np.inf
    elif changes.spike_limits is not None:
        limits = changes.spike_limits.T
    else:
        return Despiked(points.values, points.values)
    pulled = preprocessor.winsorise(points, limits)[0]
    pulled = preprocessor.winsorise(replace(points, values=pulled), 2 * limits)[0]
    return Despiked(replace_spikes(points, pulled, limits), pulled)
