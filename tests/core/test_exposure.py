"""Counts with an exposure, and the points that a weight or an exposure leaves out."""

from fractions import Fraction

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._losses import LOSSES
from tests.core.exact import Exact
from tests.core.helpers import assert_same_path
from tests.core.test_properties import check_model, close
from tests.optional import optional

da = optional("dask.array")

UNITS = (1e-6, 1.0, 1e6)
on_the_cpu = pytest.mark.parametrize("engine", ["numpy", "numba"])
each_factor = pytest.mark.parametrize("name", ["weights", "exposure"])


def counted(length, rates=(3, 9, 4), seed=0):
    rng = np.random.default_rng(seed)
    exposure = rng.uniform(0.2, 5, length)
    return rng.poisson(np.repeat(rates, length // len(rates)) * exposure), exposure


def check_exact(counts, exposure, weights, held, backend, models):
    options = {"weights": weights, "validation": held, "max_segments": models, "backend": backend}
    path = bs.binseg(counts, "poisson", exposure=exposure, **options)
    sizes = [Fraction(own) for own in exposure]
    rates = [[int(count) / size] for count, size in zip(counts, sizes, strict=True)]
    products = [int(weight) * size for weight, size in zip(weights, sizes, strict=True)]
    exact = Exact(rates, "poisson", 1, products, validation=held)
    segments = [(0, len(exact.fitted))]
    for entry in range(1, models):
        start, cut, stop = exact.next_split(segments)
        assert path.ends[entry] == exact.input_end(cut)
        assert path.gains[entry] == close(exact.gains(start, stop)[cut])
        segments = sorted({*segments, (start, cut), (cut, stop)} - {(start, stop)})
        check_model(path, exact, entry + 1, segments)


def test_the_path_is_the_exact_one(backend):
    counts, exposure = counted(15)
    weights, held = np.arange(15) % 3 + 1, [place % 5 == 2 for place in range(15)]
    for unit in UNITS:
        check_exact(counts, exposure * unit, weights, held, backend, models=6)


@on_the_cpu
def test_long_runs_of_large_counts_keep_their_digits(engine):
    counts, exposure = counted(150, rates=(1e9, 1.0001e9))
    check_exact(counts, exposure * 1e12, np.ones(150), None, engine, models=3)


@on_the_cpu
@pytest.mark.parametrize("length", [9, 5000])
def test_a_constant_rate_gains_nothing(engine, length):
    multiples = np.random.default_rng(0).integers(1, 50, length)
    for count, size in [(1, 3), (7, 1000), (10**6, 7)]:
        given = {"exposure": size * multiples, "backend": engine}
        assert len(bs.binseg(count * multiples, "poisson", min_gain=0, **given)) == 1
        assert bs.detect(count * multiples, "poisson", **given).n_segments == 1


def test_penalties_judge_the_counts():
    counts = np.repeat([1000, 2000], 6)
    path = bs.binseg(counts, "poisson", exposure=np.full(12, 1000), penalty="auto")
    assert path.changepoints().tolist() == [6]
    assert path.segments()["mean"].tolist() == [1, 2]


def test_the_price_of_detect_has_no_units(backend):
    counts, exposure = counted(30, rates=(3, 30))
    found = [
        bs.detect(counts, "poisson", exposure=exposure * unit, min_share=0.1, backend=backend)
        for unit in UNITS
    ]
    assert [own.changepoints().tolist() for own in found] == [[15]] * 3
    assert [own.penalty for own in found] == pytest.approx([found[1].penalty] * 3)


@on_the_cpu
@pytest.mark.parametrize(
    "changes",
    [
        lambda *data, **given: bs.binseg(*data, penalty="auto", **given).changepoints(),
        lambda *data, **given: bs.binseg(*data, **given).select("mbic"),
        lambda *data, **given: bs.detect(*data, **given).changepoints(),
        lambda *data, **given: bs.cross_validate(*data, **given).n_segments,
    ],
    ids=["penalty", "select", "detect", "cross_validate"],
)
def test_the_units_of_the_exposure_change_nothing(engine, changes):
    counts, exposure = counted(200, rates=(36, 49, 35, 52) * 5)
    for data in (counts, np.stack([counts, counts[::-1]], axis=1)):
        for weights in (None, np.arange(200) % 3 + 1):
            given = {"weights": weights, "backend": engine}
            for own, usual in ((exposure, exposure), (np.ones(200), None)):
                expected = changes(data, "poisson", exposure=usual, **given)
                for unit in UNITS:
                    found = changes(data, "poisson", exposure=own * unit, **given)
                    np.testing.assert_array_equal(found, expected)


def test_every_form_of_batch_takes_it():
    counts, exposure = counted(60, rates=(3, 20))
    rows, sizes = np.stack([counts, counts[::-1]]), np.stack([exposure, exposure[::-1]])
    rates = [counts[own].sum() / exposure[own].sum() for own in (slice(30), slice(30, 60))]
    for function, options in ((bs.binseg_batch, {"penalty": "auto"}), (bs.detect_batch, {})):
        for found in (
            function(rows, "poisson", exposure=sizes, **options),
            function(list(rows), "poisson", exposure=list(sizes), **options),
            function(
                rows.ravel(), "poisson", offsets=[0, 60, 120], exposure=sizes.ravel(), **options
            ),
            function(
                da.from_array(rows, 1), "poisson", exposure=da.from_array(sizes), **options
            ).compute(),
        ):
            assert found.segments()["mean"] == pytest.approx([*rates, *rates[::-1]])
    alone = bs.cross_validate(counts, "poisson", exposure=exposure).losses
    assert bs.cross_validate_batch(rows, "poisson", exposure=sizes).losses[0] == pytest.approx(
        alone
    )


@each_factor
def test_a_factor_of_zero_or_nan_leaves_its_point_out(backend, name):
    counts, factors = counted(15)
    holed, spoilt, voids = counts.astype(float), counts.astype(float), factors.copy()
    holed[[0, 5, 6]], spoilt[[0, 5]], voids[[0, 5, 6]] = np.nan, [np.inf, -0.5], [0, np.nan, 0]
    options = {"nan": "omit", "max_segments": 6, "backend": backend}
    path = bs.binseg(spoilt, "poisson", **options, **{name: voids})
    assert path.n_fitted == 12
    assert_same_path(path, bs.binseg(holed, "poisson", **options, **{name: factors}))


@each_factor
def test_points_that_are_left_out_take_no_place_in_a_fold_or_a_detection(name):
    counts, factors = counted(60)
    is_out = np.arange(60) % 7 == 0
    given, kept = {name: factors * ~is_out, "nan": "omit"}, {name: factors, "nan": "omit"}
    holed = np.where(is_out, np.nan, counts)
    for read in (
        lambda data, **own: bs.cross_validate(data, "poisson", **own).losses,
        lambda data, **own: bs.detect(data, "poisson", n_segments=3, **own).fitted(),
    ):
        np.testing.assert_array_equal(read(counts, **given), read(holed, **kept))


@each_factor
@pytest.mark.parametrize(
    ("value", "nan", "remedy"),
    [
        (0.0, "raise", 'nan="omit"'),
        (np.nan, "raise", 'nan="omit"'),
        (-1.0, "omit", "positive"),
        (np.inf, "omit", "finite"),
        (1e-200, "omit", "Rescale"),
    ],
)
def test_a_bad_factor_is_named(name, value, nan, remedy):
    given = {name: [[1, 1, 1], [1, 1, value]], "nan": nan}
    with pytest.raises(bs.DataError, match=remedy) as caught:
        bs.binseg_batch(np.ones((2, 3)), "poisson", **given)
    assert (caught.value.argument, caught.value.sequence, caught.value.index) == (name, 1, 2)
    found = bs.detect_batch(np.ones((2, 3)), "poisson", errors="skip", **given)
    assert (found.n_segments.tolist(), found.skipped[1].argument) == ([1, 0], name)


def test_the_refusal_of_rates_names_it():
    for exposure in (None, [2, 2]):
        with pytest.raises(bs.DataError, match=r"index 1 is 0\.5.*exposure="):
            bs.binseg([1, 0.5], "poisson", exposure=exposure)


@pytest.mark.parametrize("other", sorted(set(LOSSES) - {"poisson"}))
def test_other_losses_refuse_it(other):
    for function, data in [
        (bs.binseg, [0, 1]),
        (bs.detect, [0, 1]),
        (bs.cross_validate, [0, 1]),
        (bs.binseg_batch, da.ones((2, 2))),
    ]:
        with pytest.raises(ValueError, match=f'exposure .*"{other}".*Use loss="poisson"'):
            function(data, other, exposure=[1, 1])
