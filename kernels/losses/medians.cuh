// A change in the median, or in it and the scale. paths/median_scan.cuh has their gains.
#pragma once

#include "settings.cuh"

struct L1 {
    static constexpr int PARAMETERS = 1;
    static constexpr bool SUMS_TOTALS = false, SUMS_SQUARES = false;
    static constexpr bool USES_RANKS = true, HAS_LONE_LOSS = false;

    static INLINE double variance(const double*, Index) { return 1; }

    // Two Laplace values are 1.5 scales apart on average.
    static INLINE double pair_loss(double x, double w, double y, double v) {
        return fabs(y - x) * (w * (v / (w + v)) * (2 / 1.5));
    }
};

struct Laplace {
    static constexpr int PARAMETERS = 2;
    static constexpr bool SUMS_TOTALS = false, SUMS_SQUARES = false;
    static constexpr bool USES_RANKS = true;

    static INLINE double variance(const double* parameters, Index step) {
        return parameters[step] * parameters[step];
    }
};
