"""`binseg_array` on each library: its results, its forms of input, and its errors."""

import tracemalloc

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._arrays import load_library
from binseg_gpu._input.faults import MAX_WEIGHT, MIN_WEIGHT
from tests.array.helpers import assert_like_batch, assert_same_arrays, on_host, padded, to_host
from tests.conftest import running
from tests.core.helpers import every_loss, noisy_steps

nan, inf = np.nan, np.inf
ROWS = np.array([[0, 0, 1, 9, 8, 9], [5, 1, 1, 1, 2, 1]])


def placer(name):
    library = load_library(name)

    def place(array):
        with library.scope():
            return library.to_device(np.asarray(array))

    return place


@pytest.fixture(params=["numpy", "jax", "cupy", "cupy-arrays-stand-in", "cupy-kernels-emulated"])
def backend(request):
    with running(request.param) as name:
        yield name


@pytest.fixture
def put(backend):
    """Gives an array of the backend's library, in the dtype that it has."""
    return placer(backend)


@pytest.mark.parametrize(
    ("channels", "weighted", "options"),
    [
        (0, False, {"max_segments": 6}),
        (0, True, {"max_segments": 200, "min_segment_length": 3}),
        (2, False, {"max_segments": 40, "min_gain": 2}),
    ],
    ids=["plain", "weights", "channels"],
)
@every_loss
def test_the_paths_are_those_of_binseg_batch(put, loss, channels, weighted, options):
    random, lengths = np.random.default_rng(0), (1, 2, 5, 32, 33, 150)
    sequences = [noisy_steps(random, n * (channels or 1), loss) for n in lengths]
    sequences = [row.reshape(channels, -1).T if channels else row for row in sequences]
    weights = [random.uniform(0.5, 2, n) for n in lengths] if weighted else None
    data = put(padded(sequences)[0])
    found = bs.binseg_array(
        data,
        loss,
        lengths=put(lengths),
        weights=weights and put(padded(weights, -1)[0]),
        channels=channels > 0,
        **options,
    )
    assert {type(array) for array in (*found, found.changepoints)} == {type(data)}
    assert_like_batch(found, sequences, loss, weights=weights, **options)


def test_chipseq_to_19_segments(chipseq, fast_backend):
    counts, widths, expected = chipseq
    put, (data, lengths) = placer(fast_backend.replace("numba", "numpy")), padded(counts)
    found = bs.binseg_array(
        put(data), "poisson", max_segments=19, lengths=put(lengths), weights=put(padded(widths)[0])
    )
    assert found.ends.tolist() == [list(map(int, row["ends_19"].split())) for row in expected]


@pytest.mark.parametrize("shape", [(), (1,), (2, 3), (0,), (2, 0)], ids=str)
def test_any_leading_axes(put, shape):
    data = np.random.default_rng(1).normal(size=(*shape, 12))
    found = bs.binseg_array(put(data), max_segments=4)
    shapes = [array.shape for array in (*found, found.changepoints)]
    assert shapes == [(*shape, 4), (*shape, 4), shape, (*shape, 3)]
    flat = bs.binseg_batch(data.reshape(-1, 12), max_segments=4)
    assert to_host(found.ends).ravel().tolist() == flat.ends.values.tolist()


@pytest.mark.parametrize("dtype", "f4 ? i1 i4 i8 u2 u8 f2".split())  # noqa: SIM905
def test_any_real_dtype(put, dtype):
    data = ROWS.astype(dtype)
    lengths = put(np.array([6, 5], dtype if np.dtype(dtype).kind in "iu" else int))
    found = bs.binseg_array(put(data), max_segments=3, lengths=lengths)
    assert_like_batch(found, [data[0], data[1, :5]], max_segments=3)


def test_large_integers_keep_their_digits(put):
    data = ROWS + 2**40
    assert_like_batch(bs.binseg_array(put(data), max_segments=3), data, max_segments=3)


def test_strides_and_broadcasting(put):
    random = np.random.default_rng(2)
    data, weights = random.normal(size=(2, 3, 9)), random.uniform(1, 3, (3, 9))
    before = data.copy()
    lengths = np.array([[9], [4]])
    strided = put(np.repeat(data, 2, axis=-1).T.copy()).T[..., ::2]
    for shared in (weights, weights[0]):
        whole = np.broadcast_to(shared, data.shape).copy()
        assert_same_arrays(
            bs.binseg_array(strided, max_segments=3, lengths=lengths, weights=put(shared)),
            bs.binseg_array(put(data), max_segments=3, lengths=lengths.repeat(3, 1), weights=whole),
        )
    assert bs.binseg_array(put(data), max_segments=1, lengths=5).ends.tolist() == [[[5]] * 3] * 2
    np.testing.assert_array_equal(to_host(strided), before)


def test_rows_too_long_for_a_block(put):
    sequences = [noisy_steps(np.random.default_rng(3), n) for n in (9000, 20)]
    data, lengths = padded(sequences)
    found = bs.binseg_array(put(data), max_segments=3, lengths=put(lengths))
    assert type(found.ends) is type(put(data))
    assert_like_batch(found, sequences, max_segments=3)


#: A loss, a bad row, and its weights.
BAD = {
    "nan": ("mean_norm", [1, 2, nan, 4], None),
    "first is nan": ("mean_norm", [nan, 2, 3, 4], None),
    "infinite": ("mean_norm", [-inf] * 4, None),
    "huge": ("mean_norm", [1, 2, 3, 4e153], None),
    "huge and constant": ("mean_norm", [1e300] * 4, None),
    "tiny": ("mean_norm", [0, 0, 9e-146, 0], None),
    "subnormal": ("mean_norm", [0, 0, 5e-324, 0], None),
    "tiny median": ("l1", [0, 0, 9e-291, 0], None),
    "fraction": ("poisson", [1, 2.5, 3, 4], None),
    "negative count": ("poisson", [1, 2, -3, 4], None),
    "no event": ("bernoulli", [1, 0, 0, 2], None),
    "no weight": ("mean_norm", [1, 0, 0, 1], [1, 0, 1, 1]),
    "nan weight": ("mean_norm", [1, 0, 0, 1], [1, 1, 1, nan]),
    "light": ("mean_norm", [1, 0, 0, 1], [1, 0.9 * MIN_WEIGHT, 1, 1]),
    "heavy": ("mean_norm", [1, 0, 0, 1], [0.3 * MAX_WEIGHT] * 4),
    "huge for its weight": ("mean_norm", [1, 0, 0, 1e110], [1e100] * 4),
    "tiny for its weight": ("mean_norm", [0, 0, 0, 1e-100], [1e-100] * 4),
}
#: Just within those limits.
SOUND = {
    "huge": ("mean_norm", [1, 2, 3, 3e153], None),
    "tiny": ("mean_norm", [0, 0, 2e-145, 0], None),
    "tiny median": ("l1", [0, 0, 2e-290, 0], None),
    "light": ("mean_norm", [1, 0, 0, 1], [1, MIN_WEIGHT, 1, 1]),
    "heavy": ("mean_norm", [1, 0, 0, 1], [0.2 * MAX_WEIGHT] * 4),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_row_gets_the_error_of_binseg_batch_or_no_segments(put, case):
    loss, row, given_weights = BAD[case]
    data = np.array([[0, 0, 1, 1], row, [1, 0, 0, 0], row], dtype=float)
    weights = given_weights and np.array([[1] * 4, given_weights] * 2)
    with pytest.raises(bs.DataError) as expected:
        bs.binseg_batch(data, loss, weights=weights, backend="numpy")
    arguments = {"weights": given_weights and put(weights.reshape(2, 2, 4)), "max_segments": 2}
    with pytest.raises(bs.DataError) as caught:
        bs.binseg_array(put(data.reshape(2, 2, 4)), loss, **arguments)
    assert (str(caught.value), caught.value.sequence) == (str(expected.value), 1)
    found = on_host(bs.binseg_array(put(data.reshape(2, 2, 4)), loss, check=False, **arguments))
    assert found.n_segments.tolist() == [[2, 0], [2, 0]]
    assert found.ends.tolist() == [[[4, 2], [4, 4]], [[4, 1], [4, 4]]]
    assert not found.gains[:, 1].any()


@pytest.mark.parametrize("case", SOUND)
def test_a_row_within_the_limits_is_taken(put, case):
    loss, row, weights = SOUND[case]
    found = bs.binseg_array(put(row), loss, weights=weights and put(weights), max_segments=2)
    assert found.ends.tolist() == bs.binseg(row, loss, weights=weights).ends[:2].tolist()


def test_the_place_of_a_fault(put):
    data = np.ones((3, 5, 2))
    data[2, 3, 1] = nan
    with pytest.raises(bs.DataError, match="data at sequence 2, index 3, channel 1 is nan"):
        bs.binseg_array(put(data), max_segments=2, channels=True)
    with pytest.raises(bs.DataError, match=r"(?s)^data at index 3 is nan.*pass lengths"):
        bs.binseg_array(put(data[2, :, 1]), max_segments=2)


@pytest.mark.parametrize(
    ("length", "message", "end"),
    [
        (0, "data at sequence 1 is empty", 0),
        (-1, "lengths at sequence 1 is -1. Pass lengths from 1 to the width of the rows, 6", 0),
        (7, "lengths at sequence 1 is 7", 6),
        (2**32 + 3, "lengths at sequence 1 is 4294967299", 6),
    ],
)
def test_a_length_that_cannot_be(put, length, message, end):
    with pytest.raises(bs.DataError, match=message):
        bs.binseg_array(put(ROWS), max_segments=2, lengths=put([6, length]))
    found = bs.binseg_array(put(ROWS), max_segments=2, lengths=put([6, length]), check=False)
    assert (found.n_segments.tolist(), found.ends.tolist()) == ([2, 0], [[6, 3], [end, end]])


def test_rows_of_no_width(put):
    with pytest.raises(bs.DataError, match="sequence 0 is empty"):
        bs.binseg_array(put(np.ones((2, 0))), max_segments=2)
    found = bs.binseg_array(put(np.ones((2, 0))), max_segments=2, check=False)
    assert (found.n_segments.tolist(), found.ends.tolist()) == ([0, 0], [[0, 0]] * 2)


@pytest.mark.parametrize(
    ("arguments", "kind", "message"),
    [
        ({"x": 3.0}, ValueError, r"x has shape \(\)\. Pass an array of shape \(\.\.\., n\)"),
        ({"x": ROWS[0], "channels": True}, ValueError, r"\(\.\.\., n, channels\)"),
        ({"x": np.ones((2, 0)), "channels": True}, ValueError, "no channels"),
        ({"x": ROWS * 1j}, TypeError, "complex"),
        ({"x": [[1, 2], [3]]}, bs.DataError, "different lengths.*binseg_batch"),
        ({"lengths": [6.0, 5.0]}, TypeError, "lengths has dtype float64"),
        ({"lengths": [1, 2, 3]}, ValueError, r"lengths has shape \(3,\).*\(2,\)"),
        ({"weights": [1, 2]}, ValueError, r"weights has shape \(2,\).*\(2, 6\), or \(6,\)"),
        ({"max_segments": None}, TypeError, "max_segments is None"),
        ({"max_segments": 0}, ValueError, "max_segments is 0"),
        ({"max_segments": 10**13}, bs.TooLargeError, "Lower max_segments"),
        ({"channels": 2}, TypeError, "channels is 2. Pass True or False"),
        ({"check": "no"}, TypeError, "check is 'no'"),
        ({"loss": "l2"}, ValueError, 'Did you mean "mean_norm"'),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else "",
)
def test_bad_arguments(arguments, kind, message):
    with pytest.raises(kind, match=message):
        bs.binseg_array(**{"x": ROWS, "max_segments": 2} | arguments)


def test_many_chunks_keep_no_table_of_the_whole(monkeypatch):
    monkeypatch.setattr("binseg_gpu._run.plan._chunk_values", lambda *_: 20_000)
    # The peak must depend neither on how threads overlap, nor on what earlier tests have compiled.
    monkeypatch.setattr("binseg_gpu._run.plan.default_threads", lambda: 1)
    monkeypatch.setattr("binseg_gpu._run.auto.HISTORY.numba_failed", True)
    data = np.random.default_rng(4).normal(size=(20_000, 20))
    lengths = 20 - np.arange(len(data)) % 13
    bs.binseg_array(data, max_segments=10)
    tracemalloc.start()
    found = bs.binseg_array(data, max_segments=10, lengths=lengths)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    paths = bs.binseg_batch(
        [row[:n] for row, n in zip(data, lengths, strict=True)], max_segments=10
    )
    is_made = np.arange(10) < found.n_segments[:, None]
    np.testing.assert_array_equal(found.ends[is_made], paths.ends.values)
    assert peak < 64 * len(paths.ends.values)
