"""A call on a GPU has two budgets: the device's memory and the host's."""

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._arrays import load_library
from binseg_gpu._errors import setting
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.sources import Rows
from binseg_gpu._memory import ALLOWANCE
from binseg_gpu._run import job
from tests.gpu import stand_in

LENGTH = 1000


class Planned(Exception):
    """Ends a call once its plan is known."""


@pytest.fixture
def chunk_sizes(monkeypatch):
    """Give the sequences in each chunk of a call on a card of 80 GB, without running it."""
    plan_chunks = job.plan_chunks

    def find(sequences, *, on_device=False, **options):
        def plan(batch, *rest):
            if on_device:
                home = load_library("cupy")
                batch = Batch(Rows(data), batch.offsets, (), home)
            raise Planned([stop - first for first, stop in plan_chunks(batch, *rest).chunks])

        monkeypatch.setattr(job, "plan_chunks", plan)
        data = np.broadcast_to(1.0, (sequences, LENGTH))
        with stand_in.installed(memory=80 * 10**9), pytest.raises(Planned) as planned:
            bs.binseg_batch(data, backend="cupy", **{"max_segments": 10, **options})
        return planned.value.args[0]

    return find


def kept_pinned_bytes(uploads):
    """What CuPy's pool holds after these uploads, one at a time: a buffer of each size."""
    return sum({1 << (size - 1).bit_length() for size in uploads})


def test_a_large_batch_on_the_device_is_one_chunk(chunk_sizes):
    with setting(ALLOWANCE, 2 * 10**9):
        assert chunk_sizes(100_000, on_device=True) == [100_000]


@pytest.mark.parametrize(
    "options", [{"loss": "laplace"}, {"penalty": "auto"}, {"max_segments": None}], ids=str
)
def test_whole_paths_keep_to_the_budget_and_use_it(options):
    data = np.random.default_rng(0).normal(size=(120, 500))
    with stand_in.installed() as cupy:
        options = {"max_segments": 10, **options}
        bs.binseg_batch(data, backend="cupy", memory_limit=600_000, **options)
        assert cupy.machine.record.peak_bytes <= 600_000
        # The limit also holds on the host, where a full path needs more.
        assert cupy.machine.record.peak_bytes > 200_000 or options["max_segments"] is None


def test_a_large_card_is_not_filled_unless_the_limit_says_so(chunk_sizes):
    options = {"on_device": True, "loss": "l1", "nan": "omit"}
    by_default = max(chunk_sizes(200_000, **options))
    assert by_default < max(chunk_sizes(200_000, memory_limit="60 GB", **options))


@pytest.mark.parametrize("memory_limit", [None, "60 GB"])
@pytest.mark.parametrize("host_bytes", [50 * 10**6, 84 * 10**6, 170 * 10**6])
def test_uploads_and_their_pinned_buffers_fit_the_host(chunk_sizes, host_bytes, memory_limit):
    with setting(ALLOWANCE, host_bytes):
        uploads = [
            8 * LENGTH * size
            for size in chunk_sizes(20_000, max_segments=2, memory_limit=memory_limit)
        ]
    assert host_bytes / 4 < max(uploads) + kept_pinned_bytes(uploads) <= 0.8 * host_bytes


def test_a_large_host_is_not_left_with_large_pinned_buffers(chunk_sizes):
    uploads = [8 * LENGTH * size for size in chunk_sizes(200_000, max_segments=2)]
    assert kept_pinned_bytes(uploads) <= 2**29


@pytest.mark.parametrize("memory_limit", [None, "60 GB"])
def test_a_sequence_too_large_for_the_host_is_refused_before_any_upload(memory_limit):
    data = np.broadcast_to(1.0, 10**7)
    message = "of the host's memory, but the budget from free memory is 80 MB. Free some memory"
    with stand_in.installed(memory=80 * 10**9) as cupy, setting(ALLOWANCE, 10**8):
        with pytest.raises(bs.TooLargeError, match=message):
            bs.binseg(data, max_segments=2, backend="cupy", memory_limit=memory_limit)
        assert not cupy.machine.record.uploads


def test_a_small_host_does_not_limit_what_lies_on_the_device():
    with stand_in.installed(fused=False) as cupy:
        data = cupy.asarray(np.repeat([0.0, 1.0], 500_000))
        with setting(ALLOWANCE, 10**6):
            assert bs.binseg(data, max_segments=2, backend="cupy").changepoints() == [500_000]
