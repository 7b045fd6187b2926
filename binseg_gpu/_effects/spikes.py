"""Points that step, without the spikes that the search passed over."""

from dataclasses import replace

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.cleaning import clean, replace_spikes
from binseg_gpu._detection.preprocessor import Preprocessor
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.stats import input_stats
from binseg_gpu._losses import REAL_NUMBERS
from binseg_gpu._typing import Array


def despike(points: Sequences, changes: Changes, preprocessor: Preprocessor) -> Array:
    """Give the values, with the running median in place of each spike."""
    if not changes.has_spikes.any():
        return points.values
    if changes.spike_limits is not None:
        limits, has_spikes = changes.spike_limits.T, changes.has_spikes
    else:
        # Under a spread only the check by ranks passes over spikes, and each segment has its noise.
        points, as_steps = changes.model.divide(points), DetectOptions(penalty=1.0)
        _, noise = clean(points, input_stats(points, REAL_NUMBERS), as_steps, preprocessor)
        assert noise.spike_limits is not None
        limits, has_spikes = noise.spike_limits, changes.has_spikes[changes.model.sequences]
    limits = np.where(has_spikes, limits, np.inf)
    pulled = preprocessor.winsorise(points, limits)[0]
    pulled = preprocessor.winsorise(replace(points, values=pulled), 2 * limits)[0]
    return replace_spikes(points, pulled, limits)
