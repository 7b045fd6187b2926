"""``--trend`` and ``--period``."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import binseg_gpu as bs
from tests.frames.trends import DAYS, MODEL, VALUES, weekly

T = np.arange(210)
NOISE = np.random.default_rng(0).normal(size=len(T))
WEEKS = pd.DataFrame({"day": np.datetime64("2024-01-01") + T, "y": 35 * (T % 7 < 4) + NOISE})


@pytest.fixture
def detect(command):
    def run(table, flags):
        return command("detect", "-", *flags.split(), stdin=table.to_csv(index=False).encode())

    return run


@pytest.mark.parametrize(
    ("flags", "period"), [("--period 1W", "7D"), ("--period 7 --period 3.5D", [7, "3.5D"])]
)
def test_the_command_gives_the_librarys_table(detect, flags, period):
    outcome = detect(weekly(), f"--value y --by site --position day --trend slope -k 2 {flags}")
    options = MODEL | {"by": "site", "position": "day", "period": period}
    expected = bs.detect_frame(weekly(), "y", **options)
    for name in ("start", "mean", "slope"):
        assert_allclose(outcome.column(name, float), expected[name])


def test_the_warning_names_the_flag_that_ends_it(detect, tmp_path):
    assert "pass --period 7D" in detect(WEEKS, "--position day").messages
    outcome = detect(WEEKS, "--position day --period 7D --plot fit.svg")
    assert outcome.column("end", int) == [210]
    assert "warning" not in outcome.messages
    assert 'id="cycle"' in (tmp_path / "fit.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--value y --position day", "A cycle was found: --period 7D."),
        ("--value noise", "No cycle was found."),
        ("--value noise --value y --separately", "1 of 2 series. In group series='y': --period 7."),
    ],
)
def test_a_note_gives_the_period_that_was_found(detect, flags, words):
    assert words in detect(WEEKS.assign(noise=NOISE), f"{flags} --period auto").messages


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--period 7D", "Name their column with --position"),
        ("--period 0", "--period is 0"),
        ("--period weekly", "--period is 'weekly'"),
        ("--period auto --period 7", '"auto" alone'),
        ("--trend up", "--trend is 'up'"),
        ("--trend slope --loss linear", "--trend slope has no meaning with --loss linear"),
    ],
)
def test_mistakes_name_their_flags(detect, flags, words):
    detect(WEEKS, f"--value y {flags}").assert_refused(words)


@pytest.mark.parametrize("kind", ["bedgraph", "bed", "seg"])
def test_a_genomic_format_has_the_mean_and_not_the_slope(detect, kind):
    rows = pd.DataFrame({"chrom": "chr1", "from": 10 * DAYS, "to": 10 * DAYS + 10, "y": VALUES[0]})
    flags = "--value y --start from --end to --trend slope --period 70 -k 2"
    outcome = detect(rows, f"{flags} --output-format {kind}")
    levels = [float(line.split()[-1]) for line in outcome.output.splitlines()[-2:]]
    assert_allclose(levels, detect(rows, flags).column("mean", float))
    assert "not its slope" in outcome.messages
