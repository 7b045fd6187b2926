// A change in the rate of counts.
#pragma once

#include "losses/approx_side.cuh"
#include "moments.cuh"

struct Poisson {
    static constexpr int PARAMETERS = 1;
    static constexpr bool SUMS_TOTALS = true, SUMS_SQUARES = false;
    static constexpr bool USES_RANKS = false, TAKES_TIMES = false, HAS_LONE_LOSS = true;

    // Counts are not negative, so their plain sum is accurate, even beside a lone spike. Constant
    // data takes the anchored mean, which is then exact.
    static INLINE double rate(const Moments& whole) {
        return whole.squares > 0 ? whole.total / whole.weight : whole.mean();
    }

    // S log(S / E) - (S - E), for a side with the sum S where the whole's rate predicts E.
    // The caller has S - E to more digits than a subtraction here would give.
    static INLINE double deviance(double sum, double expected, double excess) {
        if (sum == 0) return expected;
        const double relative = excess / (sum + expected);
        if (fabs(relative) > 0.25) return fma(sum, log(sum / expected), expected - sum);
        // log(S / E) is 2 atanh(relative), and the first term of its series cancels exactly.
        const double square = relative * relative;
        double series = 0;
#pragma unroll
        for (int power = 25; power >= 3; power -= 2) series = fma(series, square, 2.0 / power);
        return relative * fma(sum * square, series, excess);
    }

    static INLINE void fit(const Moments& whole, double* parameters, Index) {
        parameters[0] = rate(whole);
    }

    static INLINE double variance(const double* parameters, Index) { return parameters[0]; }

    static INLINE bool is_included(const Moments&) { return true; }

    static INLINE double loss(const Moments& whole) {
        return whole.total > 0 ? whole.total * (1 - log(rate(whole))) : 0;
    }

    static INLINE double side_gain(const Moments& side, const Moments& whole) {
        return deviance(side.total, rate(whole) * side.weight, side.excess_over(whole));
    }

    static INLINE double noise_floor(const Moments& whole, Index size) {
        // Zeros of great weight take the rate near 0, where the first term would exceed true gains.
        const double scale = fmin(whole.squares / rate(whole), size * whole.total);
        return whole.total > 0 ? rounding_fraction(size) * scale : 0;
    }

    static INLINE double bound_scale(const Moments& whole) { return whole.squares / rate(whole); }

    // Bounds ((1 + t) log(1 + t) - t) / t^2, where a side's rate is 1 + t times the whole's.
    static INLINE float deviance_factor_bound(float change) {
        const float t = change < -1 + 0x1p-24f ? -1 + 0x1p-24f : change;
        if (!(fabsf(t) < 0.25f)) {
            // CUDA allows __logf an error of 2^-21.4, or 3 ulps, which is at most 2^-15 of the
            // result. The last term exceeds the factor wherever the inverse is flushed to 0.
            const float inverse = __fdividef(1, t);
            const float factor = fmaf((1 + t) * inverse, __logf(1 + t), -1) * inverse;
            return fmaf(factor, 1 + 0x1p-14f, 0x1p-100f);
        }
        float factor = 0;
#pragma unroll
        for (int power = 10; power >= 2; --power) {
            factor = fmaf(factor, -t, 1.0f / (power * (power - 1)));
        }
        return factor;
    }

    // The deviance grows with the change of rate, so that is taken at its farthest from 0.
    static INLINE float gain_bound(const ApproxSide& side) {
        const float farthest = copysignf(side.max_shift(), side.excess) * side.variation;
        return side.explained() * deviance_factor_bound(farthest) * (1 + 8 * FLOAT_ERROR);
    }

    static INLINE double lone_loss(double rate) { return rate > 0 ? rate * (1 - log(rate)) : 0; }

    static INLINE double pair_loss(double x, double w, double y, double v) {
        const double mean = (w * x + v * y) / (w + v);
        return (x > 0 ? w * (x * log1p((x - mean) / mean)) : 0) +
               (y > 0 ? v * (y * log1p((y - mean) / mean)) : 0);
    }
};
