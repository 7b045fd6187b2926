"""A real cluster of two worker processes, on the loopback interface."""

import logging
import os
import time
import warnings

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import binseg_gpu as bs
from binseg_gpu._dask.tasks import as_task
from binseg_gpu._memory import available_memory
from tests.dask.tables import partitioned, readings
from tests.dask.test_losses import check_arrays, check_frames, each_loss
from tests.robustness.helpers import PATIENCE, assert_same_paths, counts

# In the quick tier, the example in docs/dask.md starts a cluster.
pytestmark = pytest.mark.slow

DATA = counts(60, 200)
TABLE = readings(600).astype({"site": "category"})
TABLE.loc[::17, "site"] = None
ROLES = {"by": ["site", "batch"], "position": "time", "n_segments": 3, "backend": "numpy"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        dask.config.set({"temporary-directory": str(tmp_path_factory.mktemp("cluster"))}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            memory_limit="2GB",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False, timeout=PATIENCE) as client,
    ):
        yield client


def compute(client, lazy):
    client.wait_for_workers(2, timeout=PATIENCE)
    return client.compute(lazy).result(timeout=PATIENCE)


def kill_worker_once(piece, is_fatal, record):
    """The first worker to meet the fatal piece dies on the spot, with all that it holds."""
    if is_fatal(piece) and not record.exists():
        record.write_text(str(os.getpid()))
        os._exit(1)
    return piece


def assert_replaced(client, record, before):
    client.wait_for_workers(2, timeout=PATIENCE)
    assert int(record.read_text()) in before - set(client.run(os.getpid).values())


def test_an_array(client):
    data = DATA.copy()
    data[41, 7] = np.nan
    options = {"max_segments": 6, "errors": "skip", "backend": "numpy"}
    lazy = da.from_array(data, chunks=(7, 90))
    paths = compute(client, bs.binseg_batch(lazy, weights=lazy + 1, **options))
    assert_same_paths(paths, bs.binseg_batch(data, weights=data + 1, **options))
    with pytest.raises(bs.DataError, match="sequence 41, index 7 is nan"):
        compute(client, bs.binseg_batch(lazy))
    assert len({os.getpid(), *client.run(os.getpid).values()}) == 3


def test_workers_choose_their_backend(client):
    paths = compute(client, bs.binseg_batch(da.from_array(DATA, chunks=(7, -1)), max_segments=3))
    expected = bs.binseg_batch(DATA, max_segments=3, backend="numpy")
    np.testing.assert_array_equal(paths.ends.values, expected.ends.values)


def test_a_frame(client):
    segments = compute(client, bs.segment_frame(partitioned(TABLE, 5), "level", **ROLES))
    assert_frame_equal(segments, bs.segment_frame(TABLE, "level", **ROLES), check_exact=True)


@each_loss
@pytest.mark.parametrize("check", [check_arrays, check_frames])
def test_lines_covariances_and_lambdas(client, check, loss):
    check(loss, lambda lazy: compute(client, lazy))


def test_a_task_counts_on_its_share_of_the_memory(client):
    def room():
        with as_task():
            return available_memory()

    assert client.submit(room).result(timeout=PATIENCE) <= 10**9
    lazy = bs.binseg_batch(da.ones((1, 10**7), chunks=-1), "l1", max_segments=2, backend="numpy")
    with pytest.raises(bs.TooLargeError, match=r"budget from free memory is \d+ MB"):
        compute(client, lazy)


def test_a_skipped_group_is_reported_to_the_client(client):
    table = TABLE.assign(flow=TABLE["flow"].mask(TABLE.index == 130))
    lazy = bs.segment_frame(partitioned(table, 5), "flow", errors="skip", **ROLES)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", bs.BinsegWarning)
        compute(client, lazy)
        deadline = time.monotonic() + PATIENCE
        while not seen and time.monotonic() < deadline:
            time.sleep(0.02)
    assert [warning.category for warning in seen] == [bs.BinsegWarning]
    assert "skipped. Column 'flow' at row 10 of partition 1" in str(seen[0].message)


def test_an_array_outlives_a_worker(client, tmp_path):
    before, record = set(client.run(os.getpid).values()), tmp_path / "killed"
    lazy = da.from_array(DATA, chunks=(3, -1)).map_blocks(
        kill_worker_once, lambda block: np.array_equal(block, DATA[30:33]), record, meta=DATA[:0]
    )
    paths = compute(client, bs.binseg_batch(lazy, "poisson", backend="numpy"))
    assert_same_paths(paths, bs.binseg_batch(DATA, "poisson", backend="numpy"))
    assert_replaced(client, record, before)


def test_a_frame_outlives_a_worker_that_held_shuffled_rows(client, tmp_path):
    before, record = set(client.run(os.getpid).values()), tmp_path / "killed"
    lazy = bs.segment_frame(partitioned(TABLE, 5), "level", **ROLES)
    lazy = lazy.map_partitions(
        kill_worker_once, lambda part: 0 in part.index, record, meta=lazy._meta
    )
    assert_frame_equal(compute(client, lazy), bs.segment_frame(TABLE, "level", **ROLES))
    assert_replaced(client, record, before)
