"""What `detect` asks of a device, for sequences that are too long for the row detector."""

import numpy as np

import binseg_gpu as bs
from tests.detect.helpers import steps


def test_the_host_waits_no_more_for_more_changes_points_or_sequences(cupy):
    def run(blocks, length, sequences):
        data = np.tile(steps(np.arange(blocks) % 2 * 20, length), (sequences, 1))
        on_device, record = cupy.asarray(data), cupy.machine.new_record()
        assert bs.detect_batch(on_device, backend="cupy").n_segments[-1] == blocks
        assert [name for name, _ in record.launches].count("search_seeded") == 1
        return record.waits, sum(record.downloads) / data.nbytes

    (few, _), (many, downloaded) = run(3, 20, 1), run(12, 40, 3)
    assert few == many <= 20
    assert downloaded < 1
