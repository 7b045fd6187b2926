// A change in the mean or the variance of normal data.
#pragma once

#include "losses/mean_norm.cuh"
#include "losses/spreads.cuh"

struct MeanVarNorm {
    static constexpr int PARAMETERS = 2;
    static constexpr bool SUMS_TOTALS = false, SUMS_SQUARES = true;
    static constexpr bool USES_RANKS = false, TAKES_TIMES = false;

    static INLINE void fit(const Moments& whole, double* parameters, Index stride) {
        parameters[0] = whole.mean();
        parameters[stride] = whole.variance();
    }

    static INLINE double variance(const double* parameters, Index stride) {
        return parameters[stride];
    }

    static INLINE bool is_included(const Moments& whole) { return whole.variance() > 0; }

    static INLINE double loss(const Moments& whole) {
        constexpr double LOG_TWO_PI_PLUS_ONE = 2.8378770664093454836;
        return whole.weight / 2 * (log(whole.variance()) + LOG_TWO_PI_PLUS_ONE);
    }

    static INLINE double side_gain(const Moments& side, const Moments& whole) {
        const double twice_gain = MeanNorm::side_gain(side, whole) / whole.variance() +
                                  side.weight * divergence(side.variance(), whole.variance());
        return is_included(side) ? twice_gain / 2 : minus_infinity();
    }

    static INLINE double noise_floor(const Moments& whole, Index size) {
        return rounding_fraction(size) * whole.weight;
    }

    static INLINE double bound_scale(const Moments& whole) { return whole.weight / 2; }

    static INLINE float gain_bound(const ApproxSide& side) {
        // The ratio of the variances is 1 + change, give or take `error`.
        const float shift = side.shift(), max_shift = side.max_shift();
        const float about_mean = __fdividef(side.excess_squares, side.fraction);
        const float change = about_mean - shift * shift;
        const float error = FLOAT_ERROR * fabsf(about_mean) +
                            (max_shift * max_shift - shift * shift) +
                            __fdividef(SUM_ERROR, side.fraction);
        const float max_change = fabsf(change) + error;
        const float min_ratio = fmaxf(1 + change - error, 0.0f);
        // The divergence is convex, so its slope at the far end bounds what the error adds.
        const float margin = max_change * (error / min_ratio + FLOAT_ERROR);
        return side.explained() +
               side.fraction * (change - log1pf(change) + margin) * (1 + FLOAT_ERROR);
    }
};
