// A change in the mean of normal data.
#pragma once

#include "losses/approx_side.cuh"
#include "moments.cuh"

struct MeanNorm {
    static constexpr int PARAMETERS = 1;
    static constexpr bool SUMS_TOTALS = false, SUMS_SQUARES = false;
    static constexpr bool USES_RANKS = false, TAKES_TIMES = false, HAS_LONE_LOSS = false;

    static INLINE void fit(const Moments& whole, double* parameters, Index) {
        parameters[0] = whole.mean();
    }

    static INLINE double variance(const double*, Index) { return 1; }

    static INLINE bool is_included(const Moments&) { return true; }

    static INLINE double loss(const Moments& whole) { return whole.squares; }

    static INLINE double side_gain(const Moments& side, const Moments& whole) {
        const double excess = side.excess_over(whole);
        return excess * (excess / side.weight);
    }

    static INLINE double noise_floor(const Moments& whole, Index size) {
        return rounding_fraction(size) * whole.squares;
    }

    static INLINE double bound_scale(const Moments& whole) { return whole.squares; }

    static INLINE float gain_bound(const ApproxSide& side) { return side.explained(); }

    static INLINE double pair_loss(double x, double w, double y, double v) {
        return (y - x) * (y - x) * (w * (v / (w + v)));
    }
};
