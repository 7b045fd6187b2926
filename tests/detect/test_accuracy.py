"""The floors of ``python -m asv_bench.accuracy``, on seeded draws, and real data."""

import csv

import numpy as np
import pytest

import binseg_gpu as bs
from asv_bench.accuracy import __main__ as command
from asv_bench.accuracy import scores
from asv_bench.accuracy.optimum import optimum
from asv_bench.benchmarks import other_losses, wild_noise
from asv_bench.benchmarks.known_changes import SIGNALS, STANDARD, changes_detected
from tests.detect.helpers import changes, steps


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", [name for name, signal in SIGNALS.items() if signal.floor])
def test_a_signal_reaches_its_floor(name, rng):
    signal = SIGNALS[name]
    found = changes_detected(signal.draw(rng, min(500, 10**7 // signal.length)), signal.loss)
    assert 100 * np.mean(found == len(signal.changes)) >= signal.floor


@pytest.mark.parametrize("name", STANDARD)
def test_a_given_penalty_gives_the_exact_optimum(name, rng):
    assert scores.exact_optima(STANDARD[name], rng, 100) >= 0.9


@pytest.mark.parametrize("channels", [1, 2, 10, 100])
@pytest.mark.parametrize("length", [4, 5, 7, 12, 40, 300])
def test_noise_seldom_gets_a_change(length, channels, rng):
    assert scores.false_alarms(length, channels, rng, 200) <= 0.05


@pytest.mark.parametrize("loss", ["l1", "meanvar_norm", "laplace", "poisson", "bernoulli"])
@pytest.mark.parametrize("length", [6, 40, 500])
def test_nor_does_it_under_the_other_losses(loss, length, rng):
    shape = (300, length)
    noise = {"poisson": rng.poisson(4, shape), "bernoulli": rng.random(shape) < 0.3}
    assert np.mean(changes_detected(noise.get(loss, rng.normal(size=shape)), loss) > 0) <= 0.05


@pytest.mark.parametrize("penalty", [0.01, 1, 8, 1e4])
def test_the_reference_is_the_least_over_all_partitions(penalty):
    for seed in range(5):
        values, best = steps([0, 2, -1, 0], [20, 3, 30, 7], seed), [(-penalty, -1)]
        for stop in range(1, len(values) + 1):
            best.append(
                min(
                    (total + penalty + np.var(values[start:stop]) * (stop - start), count + 1)
                    for start, (total, count) in enumerate(best)
                )
            )
        assert optimum(values, penalty) == pytest.approx(best[-1][::-1])


@pytest.mark.slow
def test_the_command_counts_the_segments_of_real_data(shared_data, monkeypatch, capsys):
    monkeypatch.setenv("BINSEG_TEST_DATA", str(shared_data))
    assert command.main(["--parts", "real"]) == 0
    printed = capsys.readouterr().out
    assert "| glioblastoma_chr13 | detect | 2 |" in printed
    assert '| 8 H3K36me3 profiles | select("auto") | 197 ' in printed


@pytest.mark.slow
def test_the_command_prints_its_tables_and_fails_below_a_floor(monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("BINSEG_TEST_DATA", str(tmp_path))
    monkeypatch.setattr(command, "SIGNALS", {"fms": SIGNALS["fms"]._replace(floor=50)})
    monkeypatch.setattr(command, "LENGTHS", [1000])
    # These two parts have tests of their own.
    monkeypatch.delitem(command.PARTS, "trends")
    monkeypatch.delitem(command.PARTS, "intervals")
    weeks = wild_noise.CASES["eight weeks that end on a weekend"]
    monkeypatch.setattr(wild_noise, "CASES", {"weeks": weeks})
    pair = other_losses.CASES["Two of 2 channels go from a correlation of 0 to 0.8"]
    monkeypatch.setattr(other_losses, "CASES", {"pair": pair})
    arguments = ["--draws", "5", "--seed", "1"]
    assert command.main(arguments) == 0
    printed = capsys.readouterr().out
    assert all(row in printed for row in ("| PELT |", "| fms | 497 |", "| 100 | 0 |", "FPOP"))
    assert all(
        row in printed for row in ("| laplace | 100 |", "| weeks | 100 |", "set BINSEG_TEST_DATA")
    )
    assert "| pair | 100 | 0 |" in printed
    blind = other_losses.Case("meanvar_norm", pair.draw)
    monkeypatch.setattr(other_losses, "CASES", {"a loss that sees no correlation": blind})
    monkeypatch.setattr(command, "SIGNALS", {"mix": SIGNALS["mix"]._replace(floor=100)})
    monkeypatch.setattr(
        wild_noise, "CASES", {"no step at all": weeks._replace(levels=[0, 0], sizes=[9, 9])}
    )
    assert command.main([*arguments, "--parts", "signals", "wild", "losses"]) == 3
    assert "Short of a floor: signals, wild, losses" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_coverage_gets_its_peaks_and_not_its_wiggles(chipseq, backend):
    counts, widths, rows = chipseq
    found = bs.detect_batch(counts, "poisson", weights=widths, backend=backend).n_segments
    is_broad = np.array([row["chunk"].startswith("H3K36me3") for row in rows])
    assert is_broad.sum() == 8
    assert np.all((found[is_broad] >= 3) & (found[is_broad] <= 20))
    assert np.sum((found[~is_broad] >= 3) & (found[~is_broad] <= 9)) >= 26


def test_the_amplifications_of_a_glioblastoma(shared_data):
    lines = (shared_data / "series" / "glioblastoma_chr7.csv").read_text().splitlines()
    ratios = np.array([float(row["GBM29"]) for row in csv.DictReader(lines)])
    assert {81, 85, 89, 96, 133} <= set(found := changes([ratios])[0])
    # The third amplification rises over two probes.
    assert {122, 123, 124} & set(found)
    assert len(found) <= 8
