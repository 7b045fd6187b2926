"""Sizes at which the backends take other routes: skipped blocks, threads, tiles and chunks."""

from unittest import mock

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._backends import numpy as numpy_backend
from binseg_gpu._scanning.skipping import SkippingScanner
from binseg_gpu._scanning.summaries import TREE_FROM, Summaries
from tests.core.helpers import assert_same_path, every_compiled_loss, fit_for, noisy_steps


def counts_with_traps(rng, length):
    """Integers, so that every backend must agree exactly."""
    spikes = rng.integers(0, 2, length) + 1000 * (rng.random(length) < 0.002)
    mirrored = rng.integers(0, 3, length // 2)
    return [
        noisy_steps(rng, length, "poisson", segments=12),
        rng.integers(0, 3, length),
        spikes,
        np.concatenate([mirrored, mirrored[::-1]]),
        np.repeat(rng.integers(0, 3, length // 64), 64),
        np.arange(length) // 7,
        (rng.random(length) < 0.003) * 5,
        rng.integers(0, 4, length) + 10**9 * (np.arange(length) > length // 3),
        np.zeros(length),
    ]


def assert_engines_agree(sequences, loss, weights_from, min_length, max_segments):
    weights = weights_from and [2.0 ** weights_from.integers(-3, 8, len(s)) for s in sequences]
    options = {"weights": weights, "min_segment_length": min_length, "max_segments": max_segments}
    fused = bs.binseg_batch(sequences, loss, backend="numba", **options)
    skipping = bs.binseg_batch(sequences, loss, backend="numpy", **options)
    with mock.patch.object(numpy_backend, "can_skip", return_value=False):
        arrays = bs.binseg_batch(sequences, loss, backend="numpy", **options)
    for path, expected in zip([*fused, *skipping], [*arrays, *arrays], strict=True):
        assert_same_path(path, expected, rtol=1e-9)


@pytest.mark.pairwise
@pytest.mark.slow_after_first
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("min_length", [1, 70, 700])
@every_compiled_loss
def test_fusing_and_skipping_agree_with_the_array_engine(loss, weighted, min_length):
    rng = np.random.default_rng(min_length)
    sequences = counts_with_traps(rng, 1500) + counts_with_traps(rng, 4099)
    sequences = [fit_for(loss, sequence) for sequence in sequences]
    if loss == "linear":
        # A slope of 0 has no relative error to compare. A tilt changes no gain and no tie.
        sequences = [sequence + np.arange(len(sequence)) / 64 for sequence in sequences]
    assert_engines_agree(sequences, loss, rng if weighted else None, min_length, 25)


@pytest.mark.parametrize("min_length", [1, 3])
def test_the_short_segments_of_a_long_sequence(min_length):
    rng = np.random.default_rng(min_length)
    noise = rng.normal(size=20_000)
    parts = [noise, np.rint(noise), 1e9 + noise[::-1], rng.standard_t(2, 20_000), np.ones(99)]
    fused, arrays = (
        bs.binseg(np.concatenate(parts), min_segment_length=min_length, backend=name)
        for name in ("numba", "numpy")
    )
    assert_same_path(fused, arrays, rtol=1e-9)


def seasonal(rng, length, period=48):
    return 4 * np.sin(2 * np.pi * np.arange(length) / period) + rng.normal(size=length)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("loss", "weighted", "min_length"),
    [
        ("mean_norm", False, 1),
        ("mean_norm", True, 700),
        ("poisson", False, 20_000),
        ("poisson", True, 1),
        ("bernoulli", False, 1),
        ("bernoulli", True, 70),
    ],
)
def test_the_tree_of_blocks_hides_no_cut(loss, weighted, min_length):
    rng, length = np.random.default_rng(min_length), TREE_FROM + 4099
    waves = np.rint(seasonal(rng, length)) + 10
    # A bump deep inside a node has no effect on the sums at the node's ends.
    bump = np.zeros(length)
    bump[33_000:33_600], bump[33_600:34_200] = 4, -4
    sequences = [*counts_with_traps(rng, length), waves, rng.integers(4, 6, length) + bump]
    sequences = [fit_for(loss, sequence) for sequence in sequences]
    assert_engines_agree(sequences, loss, rng if weighted else None, min_length, 8)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("loss", "weighted", "min_length"),
    [
        ("mean_norm", False, 1),
        ("poisson", True, 70),
        ("bernoulli", False, 9),
        ("mean_norm", True, 5),
    ],
)
def test_skipping_adds_up_the_channels(loss, weighted, min_length):
    rng, sequences = np.random.default_rng(min_length), []
    for length in (5000, TREE_FROM + 100):
        steps, noise, spikes, mirrored, *_, zeros = counts_with_traps(rng, length)
        waves = np.rint(seasonal(rng, length)) + 10
        for channels in ([waves, noise, spikes], [zeros, mirrored, zeros], [noise, zeros, steps]):
            sequences.append(np.column_stack([fit_for(loss, channel) for channel in channels]))
        sequences[-1][:, 1] = 1
    assert_engines_agree(sequences, loss, rng if weighted else None, min_length, 8)


@pytest.mark.filterwarnings("ignore:This run is heading")
@pytest.mark.parametrize(("length", "segments"), [(4_000, 181), (40_000, 1), (400_000, 1)])
def test_seasonal_data_gets_the_released_choice(length, segments):
    data = seasonal(np.random.default_rng(0), length)
    assert len(bs.binseg(data, penalty="auto", backend="numba")) == segments
    assert bs.binseg(data, backend="numba").select("auto") == segments


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_a_wave_that_leaves_no_trace_at_the_ends_of_nodes_is_found(backend):
    data = np.zeros(2 * TREE_FROM)
    data[2**15 + 2**12 :][: 2**12] = np.repeat([1, -1], 2**11)
    data[100] = 1
    path = bs.binseg(data, max_segments=2, backend=backend)
    assert path.changepoints() == [2**15 + 2**12 + 2**11]


@pytest.mark.parametrize("period", [48, 32])
def test_peeling_a_long_seasonal_series_reads_few_summaries(period, monkeypatch):
    widths, read = [], Summaries.read

    def record(self, starts, ends, lasts):
        widths.append(ends.size)
        return read(self, starts, ends, lasts)

    monkeypatch.setattr(Summaries, "read", record)
    data = seasonal(np.random.default_rng(0), 400_000, period)
    path = bs.binseg(data, max_segments=100, backend="numpy")
    assert path.depths.max() > 50
    assert sum(widths) < 100 * 200
    assert_same_path(path, bs.binseg(data, max_segments=100, backend="numba"), rtol=1e-9)


@pytest.mark.parametrize("loss", ["mean_norm", "meanvar_norm", "l1"])
def test_one_long_sequence_is_the_same_on_any_number_of_threads(loss):
    data = noisy_steps(np.random.default_rng(0), 270_000, segments=8)
    one, three = (bs.binseg(data, loss, max_segments=9, backend="numba", threads=t) for t in (1, 3))
    assert_same_path(one, three)
    assert_same_path(one, bs.binseg(data, loss, max_segments=9, backend="numpy"), rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("max_segments", [7, None])
def test_a_large_ragged_batch_matches_its_single_runs(fast_backend, max_segments):
    rng = np.random.default_rng(1)
    sequences = [noisy_steps(rng, length) for length in rng.integers(1, 700, 400)]
    paths = bs.binseg_batch(sequences, max_segments=max_segments, backend=fast_backend)
    for number in (0, 133, 399):
        alone = bs.binseg(sequences[number], max_segments=max_segments, backend=fast_backend)
        assert_same_path(paths[number], alone)
    expected = bs.binseg_batch(sequences, max_segments=max_segments, backend="numba")
    np.testing.assert_array_equal(paths.ends.values, expected.ends.values)


@pytest.fixture
def scanned(monkeypatch):
    """The sizes of the segments in each scan of a batch with a long sequence."""
    calls, scan = [], SkippingScanner.scan

    def record(self, starts, sizes):
        calls.append(sizes)
        return scan(self, starts, sizes)

    monkeypatch.setattr(SkippingScanner, "scan", record)
    return calls


def test_iterations_follow_depth(scanned):
    rng = np.random.default_rng(2)
    paths = bs.binseg_batch(rng.normal(size=(20, 2000)), backend="numpy")
    assert len(scanned) == paths.depths.values.max() < 100


def test_a_ceiling_prunes_even_where_all_gains_tie(scanned):
    path = bs.binseg(np.zeros(2**16), max_segments=40, backend="numpy")
    assert path.ends.tolist() == bs.binseg(np.zeros(2**16), backend="numba").ends[:40].tolist()
    assert max(map(len, scanned)) <= 2 * 40


@pytest.mark.slow
def test_jax_compiles_nothing_for_a_second_batch(caplog):
    import jax

    rng = np.random.default_rng(3)

    def run():
        sequences = [noisy_steps(rng, n) for n in rng.integers(20, 900, rng.integers(200, 300))]
        # The setting's context manager would not reach the threads of the call.
        jax.config.update("jax_log_compiles", True)
        try:
            bs.binseg_batch(sequences, max_segments=10, backend="jax")
        finally:
            jax.config.update("jax_log_compiles", False)
        return [record for record in caplog.records if "Compiling" in record.getMessage()]

    jax.clear_caches()
    assert run()
    caplog.clear()
    assert not run()
