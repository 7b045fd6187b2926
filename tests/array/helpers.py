"""Padding rows, and comparing the arrays of `binseg_array` with the paths of `binseg_batch`."""

import numpy as np

import binseg_gpu as bs


def padded(sequences, filler=np.nan):
    lengths = np.array([len(row) for row in sequences])
    dtype = np.result_type(np.float32, *map(np.asarray, sequences))
    data = np.full((len(lengths), lengths.max(), *np.shape(sequences[0])[1:]), filler, dtype)
    for place, row in zip(data, sequences, strict=True):
        place[: len(row)] = row
    return data, lengths


def to_host(array):
    array = array.cpu() if hasattr(array, "cpu") else array
    return np.asarray(array.get() if hasattr(array, "get") else array)


def on_host(arrays):
    return bs.PathArrays(*map(to_host, arrays))


def assert_same_arrays(found, expected):
    for array, other in zip(on_host(found), on_host(expected), strict=True):
        np.testing.assert_array_equal(array, other, strict=True)


def assert_like_batch(found, sequences, loss="mean_norm", **options):
    paths = bs.binseg_batch(sequences, loss, backend="numpy", **options)
    (ends, gains, n_segments), room = on_host(found), options["max_segments"]
    changepoints = to_host(found.changepoints)
    assert ends.dtype == n_segments.dtype == changepoints.dtype == np.int32
    assert n_segments.tolist() == paths.lengths.tolist()
    for row, path in enumerate(paths):
        padding = [path.ends[0]] * (room - len(path))
        assert ends[row].tolist() == [*path.ends, *padding], row
        assert changepoints[row].tolist() == [*path.changepoints(), *padding]
        tolerance = 1e-10 if gains.dtype == np.float64 else 2.0**-23
        np.testing.assert_allclose(gains[row], np.pad(path.gains, (0, len(padding))), tolerance)
