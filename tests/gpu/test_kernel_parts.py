"""Device functions whose slips whole paths would seldom show."""

import numpy as np
import pytest

from binseg_gpu._backends.cupy.launch import kernel_source
from tests.gpu.emulator import Kernel, Schedule

GREATEST = """
extern "C" __global__ void find_greatest(double* doubles, int* integers, int threads) {
    const ThreadGroup group = {threads};
    const int own = blockIdx.x * TEAM_THREADS + threadIdx.x;
    doubles[own] = group.greatest(doubles[own]);
    integers[own] = group.greatest(integers[own]);
}
"""
FACTORS = """
extern "C" __global__ void find_factors(float* changes, int count) {
    for (int at = 0; at < count; ++at) changes[at] = Poisson::rough_factor(changes[at]);
}
"""


@pytest.mark.parametrize("architecture", [750, 900])
@pytest.mark.parametrize("threads", [1, 4, 32, 64])
def test_a_thread_group_finds_its_greatest_number(architecture, threads):
    random = np.random.default_rng(0)
    # These differ in their low words alone, on both sides of that word's top bit.
    close = 1 + random.integers(0, 2**32, 64) * 2.0**-52
    wide = random.normal(size=64) * 10 ** random.uniform(-300, 300, 64)
    barred = np.where(random.random(64) < 0.9, -np.inf, 0)
    doubles = np.concatenate([close, -close, wide, -abs(wide), barred, barred + np.r_[-1e9:0:64j]])
    integers = random.integers(-(2**31), 2**31, len(doubles), np.int32)
    expected = [each.reshape(-1, threads).max(1).repeat(threads) for each in (doubles, integers)]
    options = ("-DTEAM_THREADS=64", "-DSIDE_BY_SIDE=1", f"-D__CUDA_ARCH__={architecture}")
    kernel = Kernel(kernel_source("thread_group.cuh") + GREATEST, options, "find_greatest")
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
