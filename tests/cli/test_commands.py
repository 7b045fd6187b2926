"""The commands against the library and against published results."""

import csv
import inspect
import re
from xml.etree import ElementTree

import numpy as np
import pytest

import binseg_gpu as bs
from tests.cli.samples import OPTIONS, SEGMENTS, as_rows, table


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {"penalty": "auto"}),
        ("--penalty 2.5", {"penalty": 2.5}),
        ("--penalty 0 --max-segments 7", {"max_segments": 7}),
        ("--min-gain 1.5", {"min_gain": 1.5}),
        ("--noise-scale 0.2", {"penalty": "auto", "noise_scale": 0.2}),
        (
            "--loss l1 -k 5 --min-segment-length 9",
            {"loss": "l1", "max_segments": 5, "min_segment_length": 9},
        ),
        ("-k 4 --backend numpy --threads 1 --memory-limit 20MB", {"max_segments": 4}),
    ],
)
def test_options_reach_the_library(segment, flags, options):
    data = np.random.default_rng(1).normal(np.repeat([0, 5, 1], 30))
    expected = bs.binseg(data, **options).segments()
    assert segment(as_rows(data), flags).column("end", int) == expected["end"].tolist()


def test_cross_validation(segment):
    data = np.random.default_rng(1).normal(np.repeat([0, 2, 1], 30))
    k = bs.cross_validate(data, folds=3, seed=4).n_segments
    assert len(segment(as_rows(data), "--folds 3 --seed 4").rows) == k > 1
    segment(as_rows(data), "--folds 3 -k 2").assert_refused("--folds", "--segments")
    segment(as_rows(data), "--seed 3").assert_refused("--seed", "--folds")


def test_every_option_of_the_library_has_a_flag(command):
    flags = set(re.findall(r"--[a-z-]+", command("segment", "--help").output.decode()))
    spelt = {"weights": "weight", "positions": "position", "offsets": "by", "sequences": "value"}
    spelt |= {"n_segments": "segments", "frame": "value", "progress": "quiet"}
    for function in (bs.binseg_batch, bs.cross_validate_batch, bs.segment_frame):
        # A file has no named dimensions, and the command gives no frame back.
        for name in inspect.signature(function).parameters.keys() - {"dim", "per_row"}:
            assert "--" + spelt.get(name, name).replace("_", "-") in flags


@pytest.mark.parametrize("name", ["", "detect", "segment", "bounds"])
def test_the_help_shows_no_value_after_a_flag(command, name):
    text = command(*name.split(), "--help").output.decode()
    assert re.search(r"--help +-h +Show", text)
    assert "bool" not in text.lower()


def test_weights_and_held_out_rows(segment):
    content = "y,w,v\n1,3,no\n100,1,YES\n5,1,0\n"
    assert segment(content, "--weight w --validation v -k 1").column("mean") == ["2.0"]


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("well_log.txt", []),
        ("glioblastoma_chr7.csv", ["--value", "GBM29", "--position", "POS.start"]),
        ("glioblastoma_chr13.csv", ["--value", "GBM31", "--position", "POS.start"]),
    ],
)
def test_real_series(command, shared_data, name, flags):
    path = shared_data / "series" / name
    data = np.loadtxt(path, delimiter=",", skiprows=1 if flags else 0, ndmin=2)[:, -1]
    expected = bs.binseg(data, penalty="auto").segments()["end"].tolist()
    assert len(expected) > 1
    assert command("segment", path, *flags).column("end", int) == expected


@pytest.mark.parametrize("chunk", ["H3K36me3_TDH_other_1", "H3K4me3_XJ_immune_1"])
def test_chipseq_by_sample(command, shared_data, chunk):
    flags = "--by sample --start chromStart --end chromEnd --loss poisson --segments 19"
    outcome = command("segment", shared_data / "chipseq" / f"{chunk}.csv.gz", *flags.split())
    found = {}
    for row in outcome.rows:
        found.setdefault(row["sample"], []).append(int(row["end"]))
    with (shared_data / "chipseq" / "expected.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["chunk"] == chunk]
    assert found == {row["sample"]: sorted(map(int, row["ends_19"].split())) for row in rows}


@pytest.fixture
def drawn_words(tmp_path, monkeypatch):
    import matplotlib

    monkeypatch.setitem(matplotlib.rcParams, "svg.fonttype", "none")
    return lambda: [
        text.strip() for text in ElementTree.parse(tmp_path / "out.svg").getroot().itertext()
    ]


def test_a_plot_has_a_panel_for_each_good_group(segment, drawn_words):
    content = table().replace("NA", "$\\oops$") + "bad,2024-01-01,x\n"
    outcome = segment(content, OPTIONS, "--plot", "out.svg", "--errors", "skip")
    assert outcome.output == SEGMENTS.replace(b"NA", b"$\\oops$")
    titles = [word for word in drawn_words() if word.startswith("site")]
    assert titles == ["site Zürich", "site $\\oops$", "site 007"]


@pytest.mark.parametrize(
    "cells", [(2, 1), ("10:30", "09:00"), ("2024-01-02T00:00Z", "2024-01-01T00:00Z")]
)
def test_a_plot_of_one_sequence(segment, drawn_words, cells):
    content = f"when,height\n{cells[0]},1\n{cells[1]},2\n"
    assert segment(content, "--position when --plot out.svg").status == 0
    assert {"when", "height"} <= set(drawn_words())


def test_bounds(command, drawn_words):
    outcome = command("bounds", 64, "--segments", 4, "--tree", "--plot", "out.svg")
    totals, tree = outcome.output.decode().split("\n\n")
    assert re.findall(r"([a-z]+ [a-z]+) +(\d+)", totals) == [
        ("best case", "126"),
        ("equal splits", "169"),
        ("worst case", "246"),
    ]
    assert tree == f"{bs.complexity.optimal_tree(64, 4)}\n"
    assert "4 segments, 126 candidates" in drawn_words()


def test_bounds_of_the_full_path_where_halving_runs_out(command):
    text = command("bounds", 6, "--min-segment-length", 2).output.decode()
    assert [line.split()[-1] for line in text.splitlines()[1:]] == ["4", "-", "4"]


def test_bounds_of_an_impossible_shape(command):
    command("bounds", 5, "-k", 6).assert_refused("--segments is 6", "at most 5")
    command("bounds", 10**30).assert_refused("64-bit")


def test_check_fails_when_a_backend_does(command, monkeypatch):
    outcome = command("check", "numpy")
    assert (outcome.status, b"numpy" in outcome.output) == (0, True)
    monkeypatch.setattr(bs.SelfCheck, "ok", False)
    assert command("check", "numpy").status == 1
    command("check", "abacus").assert_refused("abacus")


def test_version(command):
    assert command("--version").output.decode() == f"binseg-gpu {bs.__version__}\n"
