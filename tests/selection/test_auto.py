"""What "auto" chooses on signals whose answer is known."""

import numpy as np
import pytest

from tests.selection.signals import observe, segment, segment_one


def choose(sequences, loss, **options):
    return segment(sequences, loss, penalty="auto", **options).lengths


def thirds(levels, shape):
    profile = np.repeat(np.array(levels, dtype=float), 50)
    return np.broadcast_to(profile.reshape(150, *[1] * (len(shape) - 2)), shape)


@pytest.mark.parametrize(
    ("levels", "segments", "share"),
    [([0, 0, 0], 1, 0.95), ([0, 4, 0], 3, 0.85), ([0, 4, 8], 3, 0.85)],
)
@pytest.mark.parametrize("shape", [(200, 150), (4, 150, 30)], ids=["one", "thirty"])
def test_noise_and_clear_steps(loss, levels, segments, share, shape):
    data = observe(np.random.default_rng(0), thirds(levels, shape), loss)
    assert np.mean(choose(data, loss) == segments) >= share


def test_units_do_not_matter(loss):
    rng = np.random.default_rng(1)
    # Steps that are barely detectable, so that a small shift of the balance would show.
    data, weights = observe(rng, thirds([0, 1, 0], (16, 150)), loss), rng.uniform(0.5, 2, 150)
    expected = choose(data, loss, weights=weights)
    assert len(set(expected)) > 1
    assert (choose(data, loss, weights=weights * 1e-9) == expected).all()
    if loss != "poisson":
        for moved in (data * -1e-9, data + 1e9):
            assert (choose(moved, loss, weights=weights) == expected).all()


def test_constant_channels_do_not_matter(loss):
    data = observe(np.random.default_rng(2), thirds([0, 1, 0], (12, 150, 1)), loss)
    padded = np.concatenate([data, np.full((12, 150, 2), 7)], axis=2)
    assert (choose(padded, loss) == choose(data, loss)).all()


@pytest.mark.parametrize("loss", ["mean_norm", "l1"])
@pytest.mark.parametrize(
    ("levels", "sizes"),
    [
        ([0, 1], [40, 40]),
        ([0, 5, 2], [50, 50, 50]),
        ([0.1, 0.2, 0.3, 0.4], [100, 30, 200, 60]),
        ([1e9, 1e9 + 1, 1e9 + 1000], [300, 500, 400]),
    ],
)
def test_noise_free_steps_are_found(loss, levels, sizes):
    path = segment_one(np.repeat(levels, sizes), loss, penalty="auto")
    assert path.changepoints().tolist() == np.cumsum(sizes)[:-1].tolist()


@pytest.mark.parametrize("loss", ["mean_norm", "l1"])
@pytest.mark.parametrize("centre", [0, 0.3, 0.5])
@pytest.mark.parametrize("shape", [(40, 150), (1, 3000)], ids=["short", "long"])
def test_rounded_noise_is_one_segment(loss, centre, shape):
    noise = np.random.default_rng(3).normal(size=shape)
    data = np.concatenate([np.round(centre + scale * noise) for scale in (0.2, 0.4, 1)])
    assert np.mean(choose(0.1 * data, loss) == 1) >= 0.97


@pytest.mark.parametrize("loss", ["mean_norm", "poisson"])
@pytest.mark.parametrize(("n", "start"), [(1000, 495), (10_000, 17), (200_000, 123_456)])
def test_a_bump_in_a_long_noise_free_series(loss, n, start):
    data = np.zeros(n)
    data[start : start + 10] = 5
    assert segment_one(data, loss, penalty="auto").changepoints().tolist() == [start, start + 10]


@pytest.mark.parametrize("loss", ["meanvar_norm", "laplace"])
def test_a_change_of_variance_alone(loss):
    data = np.random.default_rng(4).normal(size=(40, 300)) * np.repeat([1, 4], 150)
    paths = segment(data, loss, penalty="auto")
    assert np.mean(paths.lengths == 2) >= 0.85
    assert np.median(np.abs(paths.changepoints(2).values - 150)) <= 2


def test_the_real_series(shared_data):
    def changes(name, loss):
        table = {"delimiter": ",", "skiprows": 1, "usecols": -1} if name.endswith("csv") else {}
        data = np.loadtxt(shared_data / "series" / name, **table)
        return segment_one(data, loss, penalty="auto").changepoints()

    assert len(changes("glioblastoma_chr7.csv", "mean_norm")) == 6
    assert len(changes("glioblastoma_chr13.csv", "mean_norm")) == 1
    assert 20 <= len(changes("well_log.txt", "l1")) < len(changes("well_log.txt", "mean_norm")) < 70
