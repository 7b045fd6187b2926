"""A user's own loss, from statistics and a cost."""

import pickle

import numpy as np
import pytest

import binseg_gpu as bs
from asv_bench.benchmarks.other_losses import EXPONENTIAL
from tests.core.helpers import noisy_steps
from tests.core.test_properties import cases, check_path, given, st


def moments(xp, x):
    return xp.concatenate([x, x * x], axis=-1)


def squares(xp, sums, weight):
    channels = sums.shape[-1] // 2
    return xp.sum(sums[..., channels:] - sums[..., :channels] ** 2 / weight[..., None], axis=-1)


def poisson(xp, sums, weight):
    return xp.sum(sums * (1 - xp.log(xp.where(sums > 0, sums, 1.0) / weight[..., None])), axis=-1)


def itself(xp, x):
    return x


AS_SUMS = {
    "mean_norm": bs.SumLoss("squares", moments, squares),
    "poisson": bs.SumLoss("counts", itself, poisson),
}


@pytest.mark.pairwise
@pytest.mark.parametrize("name", AS_SUMS)
@pytest.mark.parametrize("has_extras", [False, True], ids=["plain", "weights, channels and gaps"])
def test_it_gives_the_built_in_paths(backend, name, has_extras):
    rng = np.random.default_rng(0)
    lengths = [1, 2, 9, 13, 16] if backend == "jax" else [1, 2, 9, 30, 150]
    data = [
        np.column_stack([noisy_steps(rng, n, name) for _ in range(1 + has_extras)]) for n in lengths
    ]
    options = {}
    if has_extras:
        data[-1][3, 1] = np.nan
        options = {"weights": [rng.integers(1, 4, n) for n in lengths], "nan": "omit"}
    for limit in (None, 5):
        found = bs.binseg_batch(data, AS_SUMS[name], max_segments=limit, backend=backend, **options)
        expected = bs.binseg_batch(data, name, max_segments=limit, backend="numpy", **options)
        assert (found.loss, found.backend) == (
            AS_SUMS[name].name,
            backend.replace("numba", "numpy"),
        )
        assert found.ends.values.tolist() == expected.ends.values.tolist()
        np.testing.assert_allclose(found.losses.values, expected.losses.values, 1e-9, 1e-10)
        np.testing.assert_allclose(found.fitted(3).values, expected.fitted(3).values, rtol=1e-12)


@st.composite
def small_counts(draw, loss, length):
    return [float(x) for x in draw(st.lists(st.integers(0, 9), min_size=length, max_size=length))]


@pytest.mark.filterwarnings("ignore:data has shape")
@given(data=st.data())
def test_its_path_is_the_exact_one_with_every_tie(backend, data):
    rows, options = data.draw(
        cases("poisson", 1, False, small_counts, st.sampled_from([1, 2, 0.5]))
    )
    check_path(rows, "poisson", options, backend, stand_in=AS_SUMS["poisson"])


def test_equal_points_gain_nothing_however_their_sums_round():
    data = np.repeat([0.1, 0.7], 500)
    path = bs.binseg(data, AS_SUMS["mean_norm"], max_segments=6)
    assert path.ends.tolist() == bs.binseg(data, max_segments=6).ends.tolist()
    assert not path.gains[2:].any()


@pytest.mark.slow_if_compiled
@pytest.mark.parametrize("name", AS_SUMS)
def test_held_out_points_cost_what_the_likelihood_says(array_backend, name):
    data = np.random.default_rng(0).poisson(np.repeat([20, 60], 8)[:, None], (16, 3))
    options = {"max_segments": 4, "folds": 3, "weights": np.arange(16) % 3 + 1}
    found = bs.cross_validate(data, AS_SUMS[name], backend=array_backend, **options)
    expected = bs.cross_validate(data, name, backend="numpy", **options)
    np.testing.assert_allclose(found.fold_losses, expected.fold_losses, rtol=1e-7)


@pytest.mark.parametrize("penalty", ["auto", "bic", "mbic", "aic", 4.0])
def test_a_penalty_chooses_as_under_the_built_in_likelihood(penalty):
    rng = np.random.default_rng(0)
    data = [noisy_steps(rng, length, "poisson", 8) for length in (5, 90, 400)]
    found = bs.binseg_batch(data, AS_SUMS["poisson"], penalty=penalty)
    assert found.lengths.tolist() == bs.binseg_batch(data, "poisson").select(penalty).tolist()


def test_the_penalty_grows_with_the_parameters():
    data = np.repeat([10, 13], 30)
    many = bs.SumLoss("counts", itself, poisson, n_parameters=9)
    assert [len(bs.binseg(data, own, penalty="bic")) for own in (AS_SUMS["poisson"], many)] == [
        2,
        1,
    ]


def test_its_minimum_length_is_a_default():
    assert bs.binseg([900, 1, 1, 1, 1], EXPONENTIAL).ends[1] == 2
    assert bs.binseg([900, 1, 1, 1, 1], EXPONENTIAL, min_segment_length=1).ends[1] == 1


def test_no_cut_leaves_a_side_of_infinite_cost():
    path = bs.binseg([0, 0, 0, 0, 1, 2, 30, 40], EXPONENTIAL)
    assert path.ends[1] == 5
    assert np.isfinite(path.losses).all()


def test_a_result_pickles_although_lambdas_do_not():
    path = bs.binseg([1, 3, 2, 1, 90, 40, 70, 50], EXPONENTIAL)
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(path))))
    assert (copy.loss, copy.select("bic")) == ("exponential", 2)
    assert copy.fitted(2).tolist() == path.fitted(2).tolist()


def test_its_functions_may_write_to_their_arguments():
    def doubled(xp, x):
        x *= 2
        return x

    def cost(xp, sums, weight):
        sums /= 2 * weight[..., None]
        weight *= xp.log(sums[..., 0])
        return weight

    data = np.array([1.0, 3, 2, 1, 90, 40, 70, 50])
    path = bs.binseg(data, bs.SumLoss("in place", doubled, cost, min_segment_length=2))
    np.testing.assert_allclose(path.losses, bs.binseg(data, EXPONENTIAL).losses)
    assert (path.fitted(1)[0], data[0]) == (data.mean(), 1)


BAD_WAITS = np.array([np.nan, 1, 2, 1, 2, 1, 2, -4.5, -4.5])


@pytest.mark.slow_if_compiled
def test_a_cost_of_nan_names_the_loss_and_the_segment(backend):
    batch = [np.ones(9), BAD_WAITS, np.arange(1.0, 10)]
    options = {"nan": "omit", "backend": backend, "max_segments": 3}
    with pytest.raises(bs.DataError, match='cost of the loss "exponential" give nan') as caught:
        bs.binseg_batch(batch, EXPONENTIAL, **options)
    start, stop = map(int, caught.value.found.split()[-3::2])
    assert (caught.value.sequence, caught.value.index) == (1, start)
    assert BAD_WAITS[start:stop].sum() < 0
    skipping = bs.binseg_batch(batch, EXPONENTIAL, errors="skip", **options)
    assert (list(skipping.skipped), skipping.lengths.tolist()) == ([1], [3, 0, 3])


def test_so_it_does_in_detect_and_on_one_segment():
    with pytest.raises(bs.DataError, match=r"exponential.*nan, for the segment from"):
        bs.detect(BAD_WAITS, EXPONENTIAL, nan="omit")
    with pytest.raises(bs.DataError, match="for the segment from 0 to 3"):
        bs.binseg([1, -2, -3], EXPONENTIAL, max_segments=1)


def test_a_statistic_that_is_not_finite_names_its_point_even_if_held_out():
    logarithms = bs.SumLoss("logs", lambda xp, x: moments(xp, xp.log(x)), squares)
    assert len(bs.binseg([1, np.nan, 3], logarithms, nan="omit")) == 2
    with pytest.raises(bs.DataError, match=r'index 2 is \[0\.\].*statistics of the loss "logs"'):
        bs.binseg([1, 2, 0, 4], logarithms, validation=[False, False, True, False])


@pytest.mark.parametrize(
    ("statistics", "cost", "message"),
    [
        (lambda xp, x: x[..., 0], poisson, r"statistics .* gave shape \(1, 3\)"),
        (lambda xp, x: (x, x * x), poisson, "statistics .* gave tuple"),
        (lambda xp, x: xp.stack([x, x * x]), poisson, r"statistics .* gave shape \(2, 1, 3, 1\)"),
        (itself, lambda xp, sums, weight: sums**2, r"cost .* gave shape \(1, 3, 1\)"),
        (itself, lambda xp, sums, weight: sums / weight, r"cost .* gave shape \(1, 3, 3\)"),
        (itself, lambda xp, sums, weight: sums.sum(), r"cost .* gave shape \(\)"),
        (itself, lambda xp, sums, weight: None, "cost .* gave NoneType"),
    ],
)
def test_a_wrong_shape_names_the_function(statistics, cost, message):
    with pytest.raises(ValueError, match=message) as caught:
        bs.binseg_batch([np.ones(10**5)], bs.SumLoss("mine", statistics, cost), errors="skip")
    assert 'loss "mine"' in str(caught.value)


def test_an_error_within_a_function_says_whose_it_is():
    with pytest.raises(IndexError, match='function statistics of the loss "pairs"'):
        bs.binseg([1, 2, 3], bs.SumLoss("pairs", lambda xp, x: x[..., [1]], poisson))


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"name": itself}, TypeError),
        ({"cost": "poisson"}, TypeError),
        ({"n_parameters": 0}, ValueError),
        ({"n_parameters": 1.5}, TypeError),
        ({"min_segment_length": True}, TypeError),
    ],
)
def test_a_bad_definition_is_refused_at_once(changes, error):
    with pytest.raises(error, match=f"^{next(iter(changes))} is"):
        bs.SumLoss(**{"name": "mine", "statistics": itself, "cost": poisson} | changes)


def test_a_bare_function_is_pointed_to_it():
    with pytest.raises(TypeError, match="SumLoss"):
        bs.binseg([1, 2, 3], poisson)


def test_a_held_out_point_far_from_the_fit_keeps_its_digits():
    path = bs.binseg([1, 1, 1e6], EXPONENTIAL, validation=[False, False, True])
    assert path.validation_losses == pytest.approx([1e6 - 1], rel=1e-8)


@pytest.mark.parametrize("call", [bs.binseg_batch, bs.detect_batch, bs.cross_validate_batch])
def test_an_empty_batch_has_no_channels_to_try_it_on(call):
    assert not call([], bs.SumLoss("pairs", lambda xp, x: x[..., [1]], poisson)).skipped
