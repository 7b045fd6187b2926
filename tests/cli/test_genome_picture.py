"""``--plot`` on rows that are grouped by chromosome."""

import re
from itertools import pairwise

import matplotlib
import numpy as np
import polars as pl
import pytest

from binseg_gpu._cli import segment as commands
from binseg_gpu.plot._chromosome_names import parse_chromosomes

HUMAN = [*map(str, range(1, 23)), "X", "Y"]
INTERVALS = "--start start --end end"
COHORT = f"--by sample --by chrom --value log2 {INTERVALS}"


def bins(chromosomes, sample="a", noise=0.1, seed=0):
    """Bins of 1,000 bases about the given levels, of which each chromosome has a list."""
    random = np.random.default_rng(seed)
    tables = []
    for name, levels in chromosomes.items():
        starts = 1000 * np.arange(len(levels))
        values = np.array(levels) + random.normal(0, noise, len(levels))
        cells = {"sample": sample, "chrom": name, "start": starts, "end": starts + 1000}
        tables.append(pl.DataFrame(cells | {"log2": values}))
    return pl.concat(tables)


def cohort(n, chromosomes, **options):
    return pl.concat(bins(chromosomes, f"s{number}", seed=number, **options) for number in range(n))


#: The bands of 1 and 2 end at 1,200 and 1,600.
TWO = {"chr2": [0.0] * 50 + [-1.0] * 50, "chr1": [0.0] * 150 + [0.5] * 150}


@pytest.fixture
def draw(command, monkeypatch, tmp_path):
    """Draw a table, and give the figure's axes."""
    drawn, draw_segments = [], commands.draw_segments

    def record(result):
        drawn.append(draw_segments(result))
        return drawn[-1]

    def run(table, flags=COHORT, name="detect", picture="out.png"):
        table.write_csv(tmp_path / "in.csv", include_header="column_1" not in table.columns)
        outcome = command(name, "in.csv", *flags.split(), "--backend=numpy", "--plot", picture)
        assert outcome.status == 0, outcome.messages
        return drawn[-1].figure.axes

    monkeypatch.setattr(commands, "draw_segments", record)
    return run


def labels(ax):
    return [label.get_text() for label in ax.get_xticklabels() if label.get_position()[1] == 0]


def points(ax, gid):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_gid() == gid])


def levels(ax):
    """The left end, right end and height of each level."""
    strokes = points(ax, "levels").reshape(-1, 3, 2)
    return np.column_stack([strokes[:, 0, 0], strokes[:, 1, 0], strokes[:, 0, 1]])


def cells(ax):
    return ax.images[0].get_array().filled(np.nan)


def legend(ax):
    return [text.get_text() for text in ax.figure.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("chr1 chr2 chr10 chrX chrY chrM chr1_random", "1 2 10 X Y M 1_random"),
        ("1 9 10 X MT GL000191.1 GL000192.1", None),
        ("chrI chrIV chrV chrIX chrX chrXI chrXVI chrM", "I IV V IX X XI XVI M"),
        ("I II V X MtDNA", None),
        ("2L 2R 3L 3R 4 X Y mitochondrion_genome", None),
        ("1 1A 2 10 Z W", None),
        ("Chr01 Chr02 Chr10 ChrM ChrC", "01 02 10 M C"),
        ("HG002#1#chr2 HG002#1#chr11 HG002#1#chrX", "2 11 X"),
        ("Chromosome_2 Chromosome_10", "2 10"),
        ("ChrA ChrB ChrC ChrD ChrI ChrL ChrM", "A B C D I L M"),
        ("LG2 LG10 X MT", None),
        ("scaffold_2 scaffold_2b scaffold_2b1 scaffold_10", None),
    ],
)
def test_the_natural_order(names, expected):
    parsed = parse_chromosomes(names.split()[::-1])
    assert [entry.label for entry in sorted(parsed)] == (expected or names).split()


@pytest.mark.parametrize("name", ["segment", "detect"])
@pytest.mark.parametrize("by", ["--by sample --by chrom", "--by chrom --by sample"])
@pytest.mark.parametrize("places", [INTERVALS, "--position start", ""])
def test_a_row_for_each_sample(draw, name, by, places):
    table = pl.concat([bins(TWO, "tumour"), bins({"chr2": [0.0] * 100}, "blood")])
    tumour, blood = draw(table, f"{by} --value log2 {places}", name)
    assert [ax.get_title("left") for ax in (tumour, blood)] == ["tumour", "blood"]
    assert labels(blood) == ["1", "2"]
    assert tumour.get_ylim() == blood.get_ylim()
    expected = np.array([[0, 600, 0], [600, 1200, 0.5], [1200, 1400, 0], [1400, 1600, -1]])
    np.testing.assert_allclose(levels(tumour)[:, :2], expected[:, :2], atol=3)
    np.testing.assert_allclose(levels(tumour)[:, 2], expected[:, 2], atol=0.05)
    np.testing.assert_allclose(levels(blood)[:, :2], [[1200, 1600]], atol=3)
    np.testing.assert_allclose(points(blood, "data")[:, 1], table["log2"][-100:])


def test_shuffled_rows_give_the_same_picture(draw):
    table = bins(TWO)
    (ordered,), (shuffled,) = draw(table), draw(table.sample(fraction=1, shuffle=True, seed=1))
    np.testing.assert_array_equal(points(ordered, "data"), points(shuffled, "data"))


@pytest.mark.parametrize(
    "names",
    [
        [*HUMAN, "M"],
        [f"NC_{number:06}.11" for number in range(1, 25)],
        [*map(str, range(1, 59)), "X"],
    ],
)
def test_every_chromosome_has_a_label_that_touches_no_other(draw, names):
    table = bins({name: [0.0] * max(200 // number, 2) for number, name in enumerate(names, 1)})
    (ax,) = draw(table.reverse(), f"{COHORT} -k 1")
    assert labels(ax) == names
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert all(left.x1 <= right.x0 for left, right in pairwise(boxes))


def test_small_contigs_share_the_last_band(draw):
    contigs = {f"chrUn_{number}": [1.0] for number in range(20)}
    table = cohort(13, contigs | {"chr1": [0.0] * 400, "chrUn_99": [-1.0] * 400}, noise=0.01)
    (ax,) = draw(table, f"{COHORT} -k 1")
    assert labels(ax) == ["1", "Un_99", "20\nothers"]
    np.testing.assert_allclose(cells(ax)[0, [400, 1200, 1590]], [0, -1, 1], atol=0.05)


def test_samples_may_spell_a_chromosome_differently(draw):
    spellings = {"a": "chr", "b": "", "c": "HG002#1#chr"}
    tables = [bins({f"{p}1": [0.0] * 9, f"{p}2": [0.0] * 9}, s) for s, p in spellings.items()]
    assert labels(draw(pl.concat(tables))[-1]) == ["1", "2"]


def test_two_haplotypes_of_a_sample_stay_apart(draw):
    table = bins({f"HG002#{h}#chr{c}": [0.0] * 9 for c in (10, 2) for h in (2, 1)})
    assert labels(draw(table)[0]) == ["1#chr2", "1#chr10", "2#chr2", "2#chr10"]


def test_numbered_chromosomes_without_a_header(draw):
    table = bins({"2": [0.0] * 9, "1": [0.0] * 9}).drop("sample").rename({"chrom": "column_1"})
    (ax,) = draw(table, "--by 1 --start 2 --end 3 --value 4")
    assert labels(ax) == ["1", "2"]


@pytest.mark.parametrize(
    ("table", "flags", "titles"),
    [
        (cohort(2, {"chr7": [0.0] * 9}), COHORT, [f"sample s{n}, chrom chr7" for n in (0, 1)]),
        (
            bins({"1": [0.0] * 9, "2": [0.0] * 9}).rename({"chrom": "site"}),
            f"--by site --value log2 {INTERVALS}",
            ["site 1", "site 2"],
        ),
        (
            bins(TWO).with_columns(pl.col("start").cast(pl.Date)),
            "--by chrom --value log2 --position start",
            ["chrom chr2", "chrom chr1"],
        ),
    ],
    ids=["one chromosome", "other groups", "dates"],
)
def test_what_is_no_genome_has_a_panel_for_each_group(draw, table, flags, titles):
    assert [ax.get_title() for ax in draw(table, flags)] == titles


@pytest.mark.parametrize("name", ["segment", "detect"])
@pytest.mark.parametrize("n_empty", [3, 600])
def test_bins_of_no_coverage_are_marked_and_flatten_nothing(draw, name, n_empty):
    (ax,) = draw(bins(TWO | {"chrY": [-20.0] * n_empty}), name=name)
    low, high = ax.get_ylim()
    assert -2 < low < -1.2
    assert 0.7 < high < 1.5
    assert len(points(ax, "beyond")) == n_empty
    assert low < points(ax, "levels beyond")[0, 1] < -1.2
    assert any(
        text.startswith(f"{n_empty} points below the scale, down to -2") for text in legend(ax)
    )


def test_a_mean_that_an_empty_bin_has_dragged_does_not_widen_the_scale(draw):
    (ax,) = draw(bins({"chr1": [0.0] * 400, "chrM": [0.0] * 8 + [-20.0]}), f"{COHORT} -k 1")
    assert ax.get_ylim()[0] > -1
    assert len(points(ax, "levels beyond")) == 1


def test_a_gain_or_a_loss_is_on_the_scale_however_slight_the_noise(draw):
    rare = bins({"chr1": [0.0] * 990, "chr21": [0.58] * 5, "chr22": [-1.0] * 5}, noise=0.01)
    table = pl.concat([rare, cohort(4, {"chr1": [0.0] * 990}, noise=0.01)])
    ax = draw(table)[0]
    np.testing.assert_allclose(levels(ax)[:, 2], [0, 0.58, -1], atol=0.02)
    assert legend(ax) == ["point", "segment"]


def test_one_noisy_sample_flattens_no_other(draw):
    table = pl.concat([cohort(4, TWO), bins(TWO, "failed", noise=2)])
    low, high = draw(table)[0].get_ylim()
    assert np.ptp(table["log2"].to_numpy()) > 13
    assert high - low < 8


def test_peaks_over_a_low_background_are_on_the_scale(draw):
    background = [0.0, 1.0, 0.0, 2.0] * 100
    table = bins({"chr1": background + [200.0] * 5 + background, "chr2": background}, noise=0)
    (ax,) = draw(table, f"{COHORT} --loss poisson")
    assert levels(ax)[:, 2].max() == 200


def test_a_heat_map_of_log_ratios(draw):
    table = pl.concat([cohort(12, TWO), bins({"chr2": [0.0] * 99 + [-20.0]}, "last")])
    (ax,) = draw(table, name="segment")
    assert [label.get_text() for label in ax.get_yticklabels()][-2:] == ["s11", "last"]
    np.testing.assert_allclose(cells(ax)[0, [300, 900, 1300, 1500]], [0, 0.5, 0, -1], atol=0.05)
    np.testing.assert_array_equal(np.isnan(cells(ax)[-1]), np.arange(1600) < 1200)
    (image,) = ax.images
    assert image.get_cmap().name == "RdBu_r"
    assert 1 < -image.norm.vmin == image.norm.vmax < 1.5
    assert image.colorbar.extend == "min"
    assert "1 point far below the rest, down to -2" in ax.texts[0].get_text()


@pytest.mark.parametrize("usual", [30.0, 6.0])
def test_a_heat_map_of_coverage(draw, usual):
    """The second is the logarithm of a depth, which is -20 where there is none."""
    gaps = [0.0 if usual == 30 else -20.0] * 9
    (ax,) = draw(
        cohort(13, {"chr1": [usual] * 99, "chr2": [usual / 2] * 99, "chrY": gaps}, noise=0)
    )
    (image,) = ax.images
    assert image.get_cmap().name == "viridis"
    assert image.norm.vmin == 0
    assert usual < image.norm.vmax < 2 * usual


@pytest.mark.parametrize(("n", "step"), [(200, 1), (500, 3)])
def test_the_names_of_many_samples_do_not_overlap(draw, n, step):
    (ax,) = draw(cohort(n, {"chr1": [0.0] * 3, "chr2": [1.0] * 3}), f"{COHORT} -k 1", "segment")
    names = ax.get_yticklabels()
    assert [name.get_text() for name in names] == [f"s{row}" for row in range(0, n, step)]
    assert 72 * step * ax.bbox.height / ax.figure.dpi / n >= names[0].get_fontsize()


@pytest.mark.parametrize("name", ["segment", "detect"])
@pytest.mark.parametrize("n", [3, 13])
def test_skipped_groups_are_blank(draw, name, n):
    is_bad = (pl.col("sample") == "s0") | ((pl.col("sample") == "s1") & (pl.col("chrom") == "chr1"))
    table = cohort(n, TWO).with_columns(log2=pl.when(~is_bad | (pl.col("start") > 0)).then("log2"))
    axes = draw(table, f"{COHORT} --errors skip", name)
    if n == 3:
        assert [text.get_text() for text in axes[0].texts] == ["skipped"]
        np.testing.assert_allclose(levels(axes[1])[:, 2], [0, -1], atol=0.05)
        np.testing.assert_allclose(levels(axes[2])[:, 2], [0, 0.5, 0, -1], atol=0.05)
    else:
        assert np.isnan(cells(axes[0])[:3]).sum(axis=1).tolist() == [1600, 1200, 0]
        np.testing.assert_allclose(cells(axes[0])[1:, 1500], -1, atol=0.06)


def test_missing_points_and_those_of_no_weight_are_left_out(draw):
    table = bins(TWO).with_columns(
        log2=pl.when(pl.col("start") != 0).then("log2"), w=(pl.col("start") != 7000).cast(int)
    )
    (ax,) = draw(table, f"{COHORT} --weight w --nan omit")
    assert len(points(ax, "data")) == len(table) - 4
    np.testing.assert_allclose(levels(ax)[:, 0], [4, 600, 1204, 1400])


def test_counts_are_drawn_as_rates(draw):
    table = bins({"chr1": [40.0] * 300, "chr2": [80.0] * 300}, noise=0).with_columns(e=20)
    (ax,) = draw(table, f"{COHORT} --exposure e --loss poisson")
    assert set(points(ax, "data")[:, 1]) == {2, 4}
    assert levels(ax)[:, 2].tolist() == pytest.approx([2, 4])
    assert ax.get_ylabel() == "log2 / e"


@pytest.mark.parametrize("flag", ["", "--separately"])
def test_columns_share_a_scale_only_if_they_are_alike(draw, flag):
    table = bins(TWO).with_columns(depth=300 + 100 * pl.col("log2"), other=-pl.col("log2"))
    ratios, depths = draw(table, f"{COHORT} --value depth {flag}")
    assert ratios.get_ylim()[1] < 2
    assert depths.get_ylim()[0] > 100
    np.testing.assert_allclose(levels(depths)[:, 2], [300, 350, 300, 200], atol=5)
    ratios, others = draw(table, f"{COHORT} --value other {flag}")
    assert ratios.get_ylim() == others.get_ylim()


def test_each_column_has_its_own_heat_map(draw):
    table = cohort(7, TWO).with_columns(depth=300 + 100 * pl.col("log2"))
    ratios, depths = draw(table, f"{COHORT} --value depth --separately")
    np.testing.assert_allclose(cells(ratios)[:, 1500], [-1] * 7, atol=0.06)
    np.testing.assert_allclose(cells(depths)[:, 1500], [200] * 7, atol=6)


def test_samples_in_columns_share_a_heat_map(draw):
    wide = cohort(13, TWO).pivot("sample", values="log2")
    (ax,) = draw(wide, f"--by chrom {INTERVALS} --separately")
    assert [name.get_text() for name in ax.get_yticklabels()] == [f"s{row}" for row in range(13)]


@pytest.mark.parametrize(
    ("flags", "shaded"), [("", [600, 1400]), ("--changes --direction up", [600])]
)
def test_confidence_intervals_are_shaded(draw, flags, shaded):
    table = pl.concat([bins({"chr1": [0.0] * 300}, "flat"), bins(TWO, noise=0.02)])
    _, ax = draw(table, f"{COHORT} --confidence 0.95 {flags}")
    (shades,) = (entry for entry in ax.collections if entry.get_gid() == "confidence")
    assert [path.vertices[0, 0] for path in shades.get_paths()] == pytest.approx(shaded)


def test_a_slope_is_drawn_as_one(draw):
    table = bins({"chr1": np.linspace(0, 1, 400), "chr2": [0.0] * 400}, noise=0.01)
    (ax,) = draw(table, f"{COHORT} --loss linear -k 1", "segment")
    x, y = points(ax, "levels")[:400].T
    np.testing.assert_allclose(y, x / 800, atol=0.01)


@pytest.mark.parametrize("n", [2, 13])
def test_names_stay_text(draw, monkeypatch, tmp_path, n):
    monkeypatch.setitem(matplotlib.rcParams, "svg.fonttype", "none")
    table = cohort(n, {"$\\c$": [0.0] * 9, "chr1": [0.0] * 9}).rename({"log2": "$\\v$"})
    table = table.with_columns(pl.col("sample").replace({"s0": "$\\s$", "s1": "bell\a"}))
    draw(table, COHORT.replace("log2", "$\\v$"), picture="out.svg")
    words = " ".join(re.findall(r">([^<]+)</text>", (tmp_path / "out.svg").read_text("utf-8")))
    assert {"$\\c$", "$\\s$", "$\\v$", "bell\\x07"} <= set(words.split())


@pytest.mark.parametrize("suffix", ["svg", "pdf"])
def test_many_points_make_a_small_file_and_lose_no_outlier(draw, tmp_path, suffix):
    table = bins({"chr1": [0.0] * 150_000, "chr2": [0.0] * 99 + [9.0]})
    table[70_001, "log2"] = 0.44
    (ax,) = draw(table, f"{COHORT} -k 1", "segment", f"out.{suffix}")
    assert (tmp_path / f"out.{suffix}").stat().st_size < 1_000_000
    assert points(ax, "beyond")[:, 0].max() == 1600
    assert 0.44 in points(ax, "data")[:, 1]
    assert len(points(ax, "data")) < len(table)
