// A change in the mean or the variance of normal data.
#pragma once

#include "losses/mean_norm.cuh"
#include "losses/spreads.cuh"

struct MeanVarNorm {
    static constexpr int PARAMETERS = 2;
    static constexpr bool SUMS_TOTALS = false, SUMS_SQUARES = true;
    static constexpr bool USES_RANKS = false;

    static INLINE void fit(const Moments& whole, double* parameters, Index step) {
        parameters[0] = whole.mean();
        parameters[step] = whole.variance();
    }

    static INLINE double variance(const double* parameters, Index step) { return parameters[step]; }

    static INLINE bool counts(const Moments& whole) { return whole.variance() > 0; }

    static INLINE double loss(const Moments& whole) {
        constexpr double LOG_TWO_PI_PLUS_ONE = 2.8378770664093454836;
        return whole.weight / 2 * (log(whole.variance()) + LOG_TWO_PI_PLUS_ONE);
    }

    static INLINE double side_gain(const Moments& side, const Moments& whole) {
        const double twice = MeanNorm::side_gain(side, whole) / whole.variance() +
                             side.weight * divergence(side.variance(), whole.variance());
        return counts(side) ? twice / 2 : minus_infinity();
    }

    static INLINE double noise(const Moments& whole, Index size) {
        return rounding_share(size) * whole.weight;
    }

    static INLINE double rough_unit(const Moments& whole) { return whole.weight / 2; }

    static INLINE float rough_gain(const RoughSide& side) {
        // The ratio of the variances is 1 + change, give or take `error`.
        const float shift = side.shift(), most = side.greatest_shift();
        const float about_mean = __fdividef(side.dispersal, side.share);
        const float change = about_mean - shift * shift;
        const float error = ROUNDING * fabsf(about_mean) + (most * most - shift * shift) +
                            __fdividef(SUM_ERROR, side.share);
        const float reach = fabsf(change) + error, least_ratio = fmaxf(1 + change - error, 0.0f);
        // The divergence is convex, so its slope at the far end bounds what the error adds.
        const float doubt = reach * (error / least_ratio + ROUNDING);
        return side.explained() + side.share * (change - log1pf(change) + doubt) * (1 + ROUNDING);
    }
};
