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
from binseg_gpu._offsets import run_indices
from binseg_gpu._typing import Array


def despike(points: Sequences, changes: Changes, preprocessor: Preprocessor) -> Array:
    """Give the values, with the running median in place of each spike."""
    if not len(spiky := np.flatnonzero(changes.has_spikes)):
        return points.values
    part = points.take(spiky)
    if changes.spike_limits is not None:
        limits = changes.spike_limits[spiky].T
    else:
        # Under a spread only the check by ranks passes over spikes, and each segment has its noise.
        part, as_steps = changes.model.take(spiky).divide(part), DetectOptions(penalty=1.0)
        _, noise = clean(part, input_stats(part, REAL_NUMBERS), as_steps, preprocessor)
        assert noise.spike_limits is not None
        limits = noise.spike_limits
    pulled = preprocessor.winsorise(part, limits)[0]
    pulled = preprocessor.winsorise(replace(part, values=pulled), 2 * limits)[0]
    values = replace_spikes(part, pulled, limits)
    if len(spiky) == len(points):
        return values
    index = run_indices(points.starts[spiky], points.lengths[spiky])
    return points.library.put(points.values.copy(), index, values)
