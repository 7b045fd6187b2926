"""A Dask array gives what the same array in memory gives."""

import dask
import dask.array as da
import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._backends.loading import load_backend
from binseg_gpu._backends.numpy import NumpyBackend
from binseg_gpu._run import call, job
from tests.robustness.helpers import assert_same_paths, counts, run_program

DATA = counts(11, 40)
RANDOM = np.random.default_rng(1)
PER_POINT = {
    "weights": RANDOM.uniform(0.5, 2, DATA.shape),
    "validation": RANDOM.random(DATA.shape) < 0.2,
    "positions": np.datetime64("2020-01-01") + RANDOM.integers(1, 9, DATA.shape).cumsum(axis=1),
}
FORMS = {
    "dask": lambda rows: da.from_array(rows, chunks=(3, 17)),
    "plain": lambda rows: rows,
    "list": list,
    "iterator": iter,
    "shared-dask": lambda rows: da.from_array(rows[0], chunks=7),
    "shared-plain": lambda rows: rows[0],
    "shared-list": lambda rows: rows[0].tolist(),
}


def check(data, chunks, **options):
    options.setdefault("backend", "numpy")
    paths = bs.binseg_batch(da.from_array(data, chunks=chunks), **options).compute()
    assert isinstance(paths, bs.Paths)
    assert_same_paths(paths, bs.binseg_batch(data, **options))
    return paths


@pytest.mark.parametrize("chunks", [-1, (1, -1), (4, 7), (-1, 1), ((0, 5, 0, 6, 0), (40, 0))])
def test_any_chunking(chunks):
    check(DATA, chunks)


def test_every_loss_with_channels_in_chunks(loss):
    check(counts(7, 30, 3), (3, 11, 2), loss=loss, max_segments=4)


def test_every_backend(backend):
    assert check(DATA, (6, 25), max_segments=3, backend=backend).backend == backend


@pytest.mark.parametrize("options", [{"penalty": "auto"}, {"min_gain": 50.0}, {"penalty": 90}])
def test_ways_to_stop(options):
    paths = check(DATA.astype(np.float32), (4, 40), **options)
    np.testing.assert_array_equal(paths.select(1e9), 1)


@pytest.mark.parametrize("form", FORMS)
def test_per_point_arguments(form):
    given = {name: FORMS[form](rows) for name, rows in PER_POINT.items()}
    plain = {name: rows[0] if "shared" in form else rows for name, rows in PER_POINT.items()}
    lazy = bs.binseg_batch(da.from_array(DATA, chunks=(4, 25)), backend="numpy", **given)
    assert_same_paths(lazy.compute(), bs.binseg_batch(DATA, backend="numpy", **plain))


def test_masked_points_stay_missing():
    data = np.ma.masked_greater(DATA, 38)
    assert (check(data, (4, 15), nan="omit").n_fitted < 40).any()


@pytest.mark.parametrize("shape", [(0, 5), (3, 0), (1, 1)])
@pytest.mark.filterwarnings("ignore:Every sequence was skipped")
def test_degenerate_shapes(shape):
    assert len(check(np.ones(shape), -1, errors="skip")) == shape[0]


def test_rows_cut_into_pieces_are_joined_in_blocks_of_bounded_size(monkeypatch):
    heights = []
    original = job.plan_chunks
    monkeypatch.setattr(job, "plan_chunks", lambda b, *a: heights.append(len(b)) or original(b, *a))
    with dask.config.set({"array.chunk-size": "1kB"}):
        bs.binseg_batch(da.from_array(DATA, chunks=(-1, 2))).compute()
    assert sorted(heights) == [2, 3, 3, 3]


def test_skipped_sequences_keep_their_numbers():
    data = DATA.copy()
    data[[1, 4, 5, 6, 7, 10], 3] = np.nan
    weights = [np.ones(40)] * 9 + [np.ones(39), np.ones(40)]
    paths = check(data, (4, 9), errors="skip", weights=weights)
    assert list(paths.skipped) == [1, 4, 5, 6, 7, 9, 10]
    assert paths.skipped[10].sequence == 10


def test_errors_name_the_sequence_in_the_whole_array():
    data = DATA.copy()
    data[9, 31] = np.inf
    with pytest.raises(bs.DataError, match="sequence 9, index 31 is inf"):
        bs.binseg_batch(da.from_array(data, chunks=(4, 9))).compute()


def test_running_out_of_memory_names_the_sequence_in_the_whole_array(monkeypatch):
    original = NumpyBackend.grow

    def fit(self, problem, *rest):
        if (problem.values == 777).any():
            raise MemoryError
        return original(self, problem, *rest)

    monkeypatch.setattr(NumpyBackend, "grow", fit)
    data = DATA.copy()
    data[9, 0] = 777
    with pytest.raises(bs.TooLargeError, match="Sequence 9 has 40 points"):
        bs.binseg_batch(da.from_array(data, chunks=(4, 9)), backend="numpy").compute()


def test_one_warning_of_the_ceiling_for_the_whole_array():
    data = np.zeros((6, 40))
    data[[3, 5]] = np.repeat([0, 9, 20, 40], 10)
    lazy = bs.binseg_batch(da.from_array(data, chunks=(2, -1)), penalty=1, max_segments=2)
    with pytest.warns(bs.BinsegWarning, match=r"2 of 6 sequences.* sequence 3") as seen:
        lazy.compute()
    assert len(seen) == 1


def test_each_block_picks_its_backend_and_takes_one_thread(monkeypatch):
    threads, names = [], iter(["numpy", "jax", "numpy", "numpy"])

    def choose(batch, options, seconds):
        threads.append(options.threads)
        return load_backend(next(names), options.loss, None)

    monkeypatch.setattr(call, "choose_backend", choose)
    assert (
        bs.binseg_batch(da.from_array(DATA, chunks=(4, -1)), max_segments=2).compute().backend
        == "jax+numpy"
    )
    bs.binseg_batch(da.from_array(DATA), threads=3).compute()
    assert threads == [1, 1, 1, 3]


def test_the_call_computes_nothing_and_needs_no_backend_here(no_computing):
    data = da.ones((10**5, 10**5), chunks=(10**4, 10**4))
    assert dask.is_dask_collection(
        bs.binseg_batch(data, weights=data, max_segments=3, backend="cupy")
    )


ONES = da.ones((4, 6), chunks=2)


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (ONES, {"loss": "l2"}, ValueError, "mean_norm"),
        (ONES, {"max_segments": 0}, ValueError, "max_segments is 0"),
        (ONES, {"backend": "cuda"}, ValueError, "backend is 'cuda'"),
        (ONES, {"penalty": "validation"}, ValueError, "no points were held out"),
        (ONES, {"weights": ONES[:3]}, ValueError, r"weights has shape \(3, 6\)"),
        (ONES, {"weights": np.ones(5)}, ValueError, r"weights has shape \(5,\)"),
        (ONES, {"validation": ONES}, TypeError, "True or False"),
        (ONES, {"weights": dask.delayed(1)}, TypeError, "weights is a Dask"),
        (ONES, {"offsets": [0, 4]}, TypeError, "segment_frame"),
        (ONES[0], {}, ValueError, "one sequence per row"),
        (ONES * 1j, {}, TypeError, "complex"),
        (ONES[ONES[:, 0] > 0], {}, ValueError, "compute_chunk_sizes"),
        (dask.delayed([[1, 2]]), {}, TypeError, "Pass a Dask array"),
        (da.ones((1, 2**31 + 1), chunks=-1), {}, bs.TooLargeError, "past the limit"),
        (da.ones((10**6, 10**7), chunks=-1), {}, bs.TooLargeError, "max_segments"),
    ],
)
def test_mistakes_fail_before_anything_is_computed(no_computing, data, options, error, message):
    with pytest.raises(error, match=message):
        bs.binseg_batch(data, **options)


@pytest.mark.parametrize("data", [ONES, ONES[0]])
def test_binseg_refuses_a_dask_array(no_computing, data):
    with pytest.raises(TypeError, match=r"data\.compute\(\).*binseg_batch"):
        bs.binseg(data)


def test_calls_on_other_data_do_not_import_dask():
    program = """
        import sys, pandas, binseg_gpu as bs
        bs.binseg([1, 2]), bs.binseg_batch([[1, 2]])
        bs.segment_frame(pandas.DataFrame({"x": [1, 2]}), "x")
        print([name for name in ("dask", "distributed") if name in sys.modules])
    """
    assert run_program(program) == "[]\n"
