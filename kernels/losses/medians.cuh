// A change in the median, or in the median and scale. paths/median_scan.cuh has their gains.
#pragma once

#include "settings.cuh"

struct L1 {
    static constexpr int PARAMETERS = 1;
    static constexpr bool SUMS_TOTALS = false, SUMS_SQUARES = false;
    static constexpr bool USES_RANKS = true, TAKES_TIMES = false, HAS_LONE_LOSS = false;

    static INLINE double variance(const double*, Index) { return 1; }

    // The mean absolute difference of two Laplace values, in scales, as in
    // binseg_gpu/_losses/l1.py. tests/gpu/test_kernel_parts.py compares the two pair losses.
    static constexpr double LAPLACE_DIFFERENCE = 1.5;

    static INLINE double pair_loss(double x, double w, double y, double v) {
        return fabs(y - x) * (w * (v / (w + v)) * (2 / LAPLACE_DIFFERENCE));
    }
};

struct Laplace {
    static constexpr int PARAMETERS = 2;
    static constexpr bool SUMS_TOTALS = false, SUMS_SQUARES = false;
    static constexpr bool USES_RANKS = true, TAKES_TIMES = false;

    static INLINE double variance(const double* parameters, Index stride) {
        return parameters[stride] * parameters[stride];
    }
};
