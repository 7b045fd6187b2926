"""Device functions whose slips whole paths would seldom show."""

from types import SimpleNamespace

import numpy as np
import pytest

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._backends.cupy.launch import kernel_source
from binseg_gpu._losses import LOSSES, SharedNoiseLoss
from binseg_gpu._losses.levels import DeviationLoss
from binseg_gpu._selection.criteria import Logarithmic
from tests.core.helpers import fit_for
from tests.gpu.emulator import Kernel, Schedule

MAXIMA = """
extern "C" __global__ void find_max(double* doubles, int* integers, int threads) {
    const ThreadGroup group = {threads};
    const int i = blockIdx.x * BLOCK_THREADS + threadIdx.x;
    doubles[i] = group.reduce_max(doubles[i]);
    integers[i] = group.reduce_max(integers[i]);
}
"""
FACTORS = """
extern "C" __global__ void find_factors(float* changes, int count) {
    for (int i = 0; i < count; ++i) changes[i] = Poisson::deviance_factor_bound(changes[i]);
}
"""
PAIR_LOSSES = """
extern "C" __global__ void find_pair_losses(const double* pairs, double* losses) {
    const double* pair = pairs + 4 * blockIdx.x;
    losses[blockIdx.x] = Loss::pair_loss(pair[0], pair[2], pair[1], pair[3]);
}
"""
COSTS = """
extern "C" __global__ void find_costs(const double* parameters, double further, double* losses) {
    path.models = 1;
    const Criterion criterion = {parameters + blockIdx.x, gridDim.x};
    losses[blockIdx.x] = criterion.cost_beyond(losses[blockIdx.x], further);
}
"""


def fused_losses(base):
    losses = [loss for loss in LOSSES.values() if isinstance(loss, base) and loss.tuning.cuda_paths]
    return pytest.mark.parametrize("loss", losses, ids=lambda loss: loss.name)


def kernel_for(loss, source, name):
    return Kernel(source, ("--std=c++17", f"-DLOSS={loss.tuning.cuda_paths}"), name)


@pytest.mark.parametrize("architecture", [750, 900])
@pytest.mark.parametrize("threads", [1, 4, 32, 64])
def test_a_thread_group_finds_its_maximum(architecture, threads):
    random = np.random.default_rng(0)
    # These differ in their low words alone, on both sides of that word's top bit.
    close = 1 + random.integers(0, 2**32, 64) * 2.0**-52
    wide = random.normal(size=64) * 10 ** random.uniform(-300, 300, 64)
    barred = np.where(random.random(64) < 0.9, -np.inf, 0)
    doubles = np.concatenate([close, -close, wide, -abs(wide), barred, barred + np.r_[-1e9:0:64j]])
    integers = random.integers(-(2**31), 2**31, len(doubles), np.int32)
    expected = [each.reshape(-1, threads).max(1).repeat(threads) for each in (doubles, integers)]
    options = ("-DBLOCK_THREADS=64", "-DMANY_GROUPS=1", f"-D__CUDA_ARCH__={architecture}")
    kernel = Kernel(kernel_source("thread_group.cuh") + MAXIMA, options, "find_max")
    kernel(len(doubles) // 64, 64, [doubles, integers, np.int32(threads)], Schedule())
    np.testing.assert_array_equal(doubles, expected[0])
    np.testing.assert_array_equal(integers, expected[1])


def test_the_poisson_factor_bounds_the_exact_one_closely_with_the_worst_fast_logarithm():
    near_zero_rate = np.geomspace(2.0**-24, 0.75, 20_000) - 1
    factors = np.r_[near_zero_rate, np.geomspace(0.25, 1e25, 200_000)].astype(np.float32)
    t = factors.astype(float)
    kernel = Kernel(kernel_source("losses/poisson.cuh") + FACTORS, (), "find_factors")
    kernel(1, 1, [factors, np.int32(len(factors))], Schedule())
    ratios = factors / (((1 + t) * np.log1p(t) - t) / t**2)
    assert 1 <= ratios.min() <= ratios.max() < 1 + 2.0**-13


@fused_losses(SharedNoiseLoss)
def test_the_loss_of_two_neighbours_is_that_of_the_python_loss(loss):
    random = np.random.default_rng(0)
    values = fit_for(loss.name, random.poisson(3, (2, 100))).astype(float)
    weights, losses = random.uniform(0.1, 5, (2, 100)), np.empty(100)
    kernel = kernel_for(loss, kernel_source("losses.cuh") + PAIR_LOSSES, "find_pair_losses")
    kernel(100, 1, [np.vstack([values, weights]).T.copy(), losses], Schedule())
    with NUMPY.scope():
        expected = loss.pair_losses(np, values[:1], values[1:], *weights)
    assert expected.any()
    np.testing.assert_allclose(losses, expected, rtol=1e-12, atol=1e-14)


@fused_losses(DeviationLoss)
def test_the_cost_of_quantised_data_has_every_term_of_the_python_loss(loss):
    """The kernel adds the chance gain if a loss uses ranks, and Python if the loss gives one."""
    losses, points, further = np.geomspace(1, 1e4, 20), np.full(20, 500), 3.0
    ones, zeros = np.ones(20), np.zeros(20)
    floors, chance_gains = loss.quantisation(ones[:, None], 1.0 * points, points)
    one_model = SimpleNamespace(lengths=np.ones(20, int))
    criterion = Logarithmic(one_model, 7 * ones, points, None, 250 * ones, floors, chance_gains)
    expected = criterion.cost_beyond(losses, further)

    chance_gains = zeros if chance_gains is None else chance_gains
    parameters = np.stack([zeros, 7 * ones, points, zeros, 250 * ones, floors, chance_gains])
    kernel = kernel_for(loss, kernel_source("paths/criterion.cuh") + COSTS, "find_costs")
    kernel(20, 1, [parameters, np.float64(further), losses], Schedule())
    np.testing.assert_allclose(losses, expected, rtol=1e-12)
