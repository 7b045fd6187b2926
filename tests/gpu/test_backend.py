"""The public functions on the stand-in: what crosses the bus."""

from collections import Counter

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._backends.cupy import programs
from tests.gpu import stand_in


def counts(sequences, length):
    rates = np.repeat([3, 9, 5, 14], length // 4)
    return np.random.default_rng(0).poisson(rates, (sequences, length)).astype(float)


def assert_same_paths(found, expected):
    for path, reference in zip(found, expected, strict=True):
        assert path.ends.tolist() == reference.ends.tolist()
        np.testing.assert_allclose(path.losses, reference.losses, rtol=1e-9, atol=1e-12)


@pytest.mark.slow_after_first
def test_device_input_stays_there_and_is_not_modified(cupy, loss):
    data, weights = counts(4, 1000), np.linspace(1, 2, 1000)
    on_device = cupy.asarray(data), cupy.asarray(weights)
    record = cupy.machine.new_record()
    paths = bs.binseg_batch(
        on_device[0], loss, weights=on_device[1], max_segments=4, backend="cupy"
    )
    assert sum(record.downloads) < weights.nbytes / 2
    assert set(dict(record.launches)) == {"collect_stats", "grow_paths"}
    expected = bs.binseg_batch(data, loss, weights=weights, max_segments=4, backend="numpy")
    assert_same_paths(paths, expected)
    np.testing.assert_array_equal(on_device[0].get(), data)
    np.testing.assert_array_equal(on_device[1].get(), weights)


def test_host_input_is_uploaded_once(cupy):
    data = counts(8, 1000)
    bs.binseg_batch(list(data), max_segments=4, backend="cupy")
    assert data.nbytes <= sum(cupy.machine.record.uploads) < 1.2 * data.nbytes


def test_bad_device_input_is_found_on_the_device(cupy):
    data = counts(4, 1000)
    data[2, 77] = np.nan
    with pytest.raises(bs.DataError, match="sequence 2, index 77"):
        bs.binseg_batch(cupy.asarray(data), backend="cupy")
    assert sum(cupy.machine.record.downloads) < 1000


def test_each_level_waits_once_however_many_long_sequences(cupy, monkeypatch):
    monkeypatch.setattr(programs, "SHAPES", programs.SHAPES._replace(block_points=64))
    other_waits, depths = set(), set()
    for sequences, max_segments in ((1, 2), (1, None), (40, 2), (40, None)):
        data, record = cupy.asarray(counts(sequences, 100)), cupy.machine.new_record()
        paths = bs.binseg_batch(data, max_segments=max_segments, backend="cupy")
        iterations = [name for name, _ in record.launches].count("scan_tiles")
        assert iterations == max(path.depths.max() for path in paths)
        assert max(Counter(name for name, _ in record.launches).values()) <= iterations + 3
        other_waits.add(record.waits - iterations)
        depths.add(iterations)
    assert len(depths) > 1
    assert len(other_waits) == 1


@pytest.mark.parametrize("loss", ["mean_norm", "l1"])
def test_a_whole_call_keeps_to_the_stream_and_device_of_its_input(loss):
    with stand_in.installed(devices=2) as cupy:
        with cupy.cuda.Device(1):
            data, stream = cupy.asarray(counts(3, 100)), cupy.cuda.Stream()
        record = cupy.machine.new_record()
        with stream:
            bs.binseg_batch(data, loss, validation=np.arange(100) % 5 == 0, backend="cupy")
        assert record.queues == {(1, stream)}


def test_a_batch_larger_than_the_device_goes_in_chunks():
    data = counts(60, 200)
    with stand_in.installed(memory=data.nbytes):
        paths = bs.binseg_batch(data, max_segments=4, backend="cupy")
    assert_same_paths(paths, bs.binseg_batch(data, max_segments=4, backend="numpy"))


def test_a_named_backend_never_falls_back():
    refusal = pytest.raises(bs.BackendUnavailableError, match="no GPU")
    with stand_in.installed(fused=False, devices=0), refusal:
        bs.binseg([1, 2, 3], backend="cupy")
