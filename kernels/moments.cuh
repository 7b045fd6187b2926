// The weighted moments of some points, and how those of two sets are merged.
#pragma once

#include "settings.cuh"

// All zeros stand for no points. The compiler drops the fields that a loss never reads.
struct Moments {
    double weight;
    double anchor;   // one of the values, or their mean. Sums about it lose nothing to an offset
    double shifted;  // sum of w (x - anchor)
    double total;    // sum of w x
    double squares;  // sum of w (x - mean)^2, exactly 0 when all values are equal

    INLINE double mean() const { return anchor + shifted / weight; }
    INLINE double variance() const { return squares / weight; }

    // W (mean - mean of `whole`). An error in the whole's mean moves the gains of a cut's two sides
    // in opposite directions, so it affects their sum only to second order.
    INLINE double excess_over(const Moments& whole) const {
        const double about_anchor = fma(anchor - whole.anchor, weight, shifted);
        return fma(-weight, whole.shifted / whole.weight, about_anchor);
    }
};

// The power of two that brings a positive number near 1.
INLINE double normalising_scale(double number) {
    const Index exponent = __double_as_longlong(number) >> 52;
    return __longlong_as_double((exponent < 2046 ? 2046 - exponent : 1) << 52);
}

// Wa Wb / W (mean a - mean b)^2, the sum of squares between two sets, with a single division.
// Scaling the weights by a power of two keeps their products in range and rounds nothing.
INLINE double squares_between(const Moments& a, const Moments& b) {
    const double weight = a.weight + b.weight, scale = normalising_scale(weight);
    const double scaled_a = a.weight * scale, scaled_b = b.weight * scale;
    const double reduced = a.weight * scaled_b;
    const double numerator =
        fma(a.anchor - b.anchor, reduced, fma(a.shifted, scaled_b, -b.shifted * scaled_a));
    return reduced > 0 ? numerator * (numerator / (reduced * (weight * scale))) : 0;
}

// The heavier anchor is kept, since a point of little weight can lie far from the mean.
INLINE Moments merge(const Moments& a, const Moments& b) {
    const bool keep_a = a.weight >= b.weight;
    const double moved_weight = keep_a ? b.weight : -a.weight;
    return {
        a.weight + b.weight,
        keep_a ? a.anchor : b.anchor,
        fma(moved_weight, b.anchor - a.anchor, a.shifted + b.shifted),
        a.total + b.total,
        a.squares + b.squares + squares_between(a, b),
    };
}

// The same points, anchored at their mean. Over a long segment, sums about a value far from it
// would round by enough to break a tie.
INLINE Moments about_mean(Moments points) {
    const double mean = points.mean();
    points.shifted = fma(points.anchor - mean, points.weight, points.shifted);
    points.anchor = mean;
    return points;
}

// The fraction of a segment's sum of squares that rounding alone can put between its two sides.
// A side's mean is off by a few ulps of its distance from the anchor, and the square of that
// distance is at most `size` times the variance.
INLINE double rounding_fraction(Index size) { return 0x1p-100 * size; }
