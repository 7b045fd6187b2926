"""The note that names the Poisson loss, for counts whose noise grows with their level."""

import numpy as np
import polars as pl
import pytest

from binseg_gpu._cli import counts

ADVICE = "--loss poisson"
TIMES = np.arange(3000)


def peaks(low, high, width=200, period=1000, length=3000):
    return np.where(np.arange(length) % period >= period - width, high, low)


def coverage(random, low=2, high=20):
    """The depth at each base, of reads that are 100 bases long."""
    starts = random.poisson(peaks(low, high, 600, 7000, 20_000) / 100)
    return np.convolve(starts, np.ones(100, int), "valid")


def readings(random, levels, deviation=3):
    return np.maximum(np.rint(random.normal(levels, deviation)), 0).astype(int)


def as_bedgraph(depths):
    starts = np.flatnonzero(np.diff(depths, prepend=-1))
    ends = [*starts[1:], len(depths)]
    return "".join(f"chr1\t{a}\t{b}\t{depths[a]}\n" for a, b in zip(starts, ends, strict=True))


@pytest.fixture
def detect(command, tmp_path):
    """Run the command on a column of values, or on the text of a bedGraph file."""

    def run(data, *flags, name="detect"):
        path = tmp_path / ("data.bedgraph" if isinstance(data, str) else "data.npy")
        path.write_text(data) if isinstance(data, str) else np.save(path, data)
        outcome = command(name, path, "--backend", "numpy", *flags)
        assert outcome.status == 0, outcome.messages
        return outcome

    return run


GROWING = {
    "bins": lambda random: random.poisson(peaks(2, 20)),
    "floats": lambda random: random.poisson(peaks(0.2, 5)).astype(np.float32),
    "overdispersed": lambda random: random.poisson(peaks(5, 40) * random.gamma(4, 0.25, 3000)),
    "bases": coverage,
    "runs": lambda random: as_bedgraph(coverage(random)),
    "deep runs": lambda random: as_bedgraph(coverage(random, 30, 90)),
    "a rare peak": lambda random: random.poisson(peaks(3, 30, 100, 70_000, 100_000)),
}
OTHERS = {
    "steps": lambda random: readings(random, peaks(20, 200)),
    "steps as runs": lambda random: as_bedgraph(readings(random, peaks(2, 8), 1)),
    "dense bumps": lambda random: readings(random, peaks(20, 200, 6, 9)),
    "cut off at 0": lambda random: readings(random, peaks(0, 50)),
    "switched off": lambda random: readings(random, peaks(100, 100)) * peaks(0, 1),
    "smooth peaks": lambda random: readings(random, 10 + 900 * np.sin(TIMES / 30) ** 20, 1),
    "a flickering digit": lambda random: readings(random, peaks(10, 25.5), 0.2),
    "skewed noise": lambda random: peaks(3, 60) + random.geometric(0.2, 3000),
    "a walk": lambda random: np.abs(np.cumsum(random.choice([-1, 1], 3000))),
    "events": lambda random: random.binomial(1, peaks(0.02, 0.5)),
    "fractions": lambda random: random.poisson(peaks(2, 20)) + 0.5,
    "negative": lambda random: random.poisson(peaks(2, 20)) - 1,
    "one fraction": lambda random: np.append(GROWING["a rare peak"](random), 0.5),
}


@pytest.mark.parametrize("case", [*GROWING, *OTHERS])
def test_the_note_is_for_counts_whose_noise_grows(detect, case):
    data = (GROWING | OTHERS)[case](np.random.default_rng(0))
    # One segment is quick to fit, and the note does not depend on the changes.
    assert (ADVICE in detect(data, "-k", 1, name="segment").messages) == (case in GROWING)


def test_it_shows_where_no_change_is_found(detect):
    outcome = detect(GROWING["bins"](np.random.default_rng(0)), "--min-share", 0.9)
    assert len(outcome.rows) == 1
    assert "note: The values are counts" in outcome.messages


@pytest.mark.parametrize("flags", ["--loss mean_norm", "--loss=l1", "--loss poisson", "--quiet"])
def test_it_leaves_a_choice_alone(detect, flags):
    data = GROWING["bins"](np.random.default_rng(0))
    assert ADVICE not in detect(data, *flags.split()).messages


@pytest.mark.parametrize("flags", [[], ["--separately"]])
def test_any_column_of_any_group_can_show_it(command, flags):
    random = np.random.default_rng(0)
    depths = np.append(readings(random, peaks(20, 200)), GROWING["bins"](random)).astype(float)
    depths[::50] = np.nan
    table = pl.DataFrame({"site": np.repeat(["a", "b"], 3000), "flat": 7, "depth": depths})
    table.write_csv("data.csv")
    columns = "--by site --value flat --value depth --nan omit -k 1"
    assert ADVICE in command("segment", "data.csv", *columns.split(), *flags).messages


def test_it_judges_a_bounded_part_of_a_long_series(detect, monkeypatch):
    judged = []
    monkeypatch.setattr(counts, "_noise_grows", lambda values, _: judged.append(len(values)))
    detect(np.arange(300_000) % 7, "-k", 1, name="segment")
    assert 0 < sum(judged) < 40_000


@pytest.mark.parametrize("has_widths", [False, True])
def test_every_real_profile_of_coverage_gets_it(chipseq, has_widths):
    for depths, widths in zip(*chipseq[:2], strict=True):
        assert counts._noise_grows(*counts._sample(depths, widths if has_widths else None))
