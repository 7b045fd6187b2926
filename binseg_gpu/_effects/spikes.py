"""Points that step, without the spikes that the search passed over.

``kernels/detect/cleaning.cuh`` restates the plain case.
"""

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.cleaning import clean, loud_spike_limits, replace_spikes, winsorise_twice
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
    part, model = points.take(spiky), changes.model.take(spiky)
    if changes.spike_limits is not None:
        limits = changes.spike_limits[spiky].T
    else:
        # Under a spread it is the check by ranks that passes over spikes, and that has no limits.
        _, noise = clean(
            part, input_stats(part, REAL_NUMBERS), DetectOptions(penalty=1.0), preprocessor
        )
        assert noise.spike_limits is not None
        limits = noise.spike_limits
    # The tail of a noisy segment is no spike, or its level would be biased in skewed noise.
    segments = model.divide(part)
    limits = np.maximum(limits[:, model.sequences], loud_spike_limits(segments, preprocessor))
    values = replace_spikes(segments, winsorise_twice(segments, limits, preprocessor)[0], limits)
    if len(spiky) == len(points):
        return values
    index = run_indices(points.starts[spiky], points.lengths[spiky])
    return points.library.put(points.values.copy(), index, values)
