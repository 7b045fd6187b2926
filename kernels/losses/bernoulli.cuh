// A change in the rate of events: the Poisson gain of the ones, and that of the zeros.
#pragma once

#include "losses/poisson.cuh"

struct Bernoulli {
    static constexpr int PARAMETERS = 1;
    static constexpr bool SUMS_TOTALS = true, SUMS_SQUARES = WEIGHTED;
    static constexpr bool USES_RANKS = false, TAKES_TIMES = false, HAS_LONE_LOSS = false;

    // The weight of the zeros. Where that is small, weight - ones would cancel, so it is taken
    // from squares = ones * zeros / weight.
    static INLINE double zeros(const Moments& points) {
        const bool is_rare = WEIGHTED && 2 * points.total > points.weight;
        return is_rare ? points.squares * (points.weight / points.total)
                       : points.weight - points.total;
    }

    static INLINE double entropy(double ones, double zeros) {
        if (!(ones > 0 && zeros > 0)) return 0;
        return ones * log1p(zeros / ones) + zeros * log1p(ones / zeros);
    }

    static INLINE void fit(const Moments& whole, double* parameters, Index) {
        parameters[0] = whole.total / (whole.total + zeros(whole));
    }

    static INLINE double variance(const double* mean, Index) { return *mean * (1 - *mean); }

    static INLINE bool is_included(const Moments&) { return true; }

    static INLINE double loss(const Moments& whole) { return entropy(whole.total, zeros(whole)); }

    static INLINE double side_gain(const Moments& side, const Moments& whole) {
        const double ones = whole.total, all_zeros = zeros(whole), side_zeros = zeros(side);
        if (!(ones > 0 && all_zeros > 0)) return 0;
        // Over a common denominator, so that the subtraction is exact without weights.
        const double excess = (side.total * all_zeros - side_zeros * ones) / whole.weight;
        const double fraction = side.weight / whole.weight;
        return Poisson::deviance(side.total, fraction * ones, excess) +
               Poisson::deviance(side_zeros, fraction * all_zeros, -excess);
    }

    static INLINE double noise_floor(const Moments& whole, Index size) {
        return rounding_fraction(size) * size * fmin(whole.total, zeros(whole));
    }

    static INLINE double bound_scale(const Moments& whole) { return whole.weight; }

    // With a mean of m, the ones' squared coefficient of variation is (1 - m) / m, and the zeros'
    // is the inverse of that.
    static INLINE float gain_bound(const ApproxSide& side) {
        const float shift = copysignf(side.max_shift(), side.excess), v = side.variation;
        const float of_ones = Poisson::deviance_factor_bound(shift * v) / (1 + 1 / (v * v));
        const float of_zeros = Poisson::deviance_factor_bound(-shift / v) / (1 + v * v);
        return side.explained() * (of_ones + of_zeros) * (1 + 12 * FLOAT_ERROR);
    }

    static INLINE double pair_loss(double x, double w, double y, double v) {
        return x == y ? 0 : entropy(w, v);
    }
};
