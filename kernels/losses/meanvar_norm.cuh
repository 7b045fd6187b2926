// A change in the mean or the variance of normal data.
#pragma once

#include "moments.cuh"

struct MeanVarNorm {
    static constexpr int PARAMETERS = 2;

    // W (r - 1 - log r), with r the ratio of the side's variance to the whole's. It is never
    // negative, so the terms of a gain cannot cancel.
    static INLINE double divergence(const Moments& side, double variance, double log_variance) {
        const double own = side.variance(), ratio = own / variance;
        // The ratio can underflow where neither variance does.
        const bool is_tiny = ratio < 0x1p-1000;
        const double logarithm = log(is_tiny ? own : ratio) - (is_tiny ? log_variance : 0);
        return side.weight * fmax(ratio - 1 - logarithm, 0.0);
    }

    static INLINE void fit(const Moments& whole, double* parameters, Index step) {
        parameters[0] = whole.mean();
        parameters[step] = whole.variance();
    }

    static INLINE bool counts(const Moments& whole) { return whole.variance() > 0; }

    static INLINE double loss(const Moments& whole) {
        constexpr double LOG_TWO_PI_PLUS_ONE = 2.8378770664093454836;
        return whole.weight / 2 * (log(whole.variance()) + LOG_TWO_PI_PLUS_ONE);
    }

    static INLINE double gain(const Moments& left, const Moments& right, const Moments& whole) {
        const double variance = whole.variance(), log_variance = log(variance);
        const double twice = Contrast(left, right).squares() / variance +
                             divergence(left, variance, log_variance) +
                             divergence(right, variance, log_variance);
        return counts(left) && counts(right) ? twice / 2 : minus_infinity();
    }

    static INLINE double noise(const Moments& whole, Index size) {
        return rounding_share(size) * whole.weight;
    }
};
