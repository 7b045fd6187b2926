// One side of a cut in float32, for a cheap upper bound on its gain.
#pragma once

#include "settings.cuh"

// Bounds the error of float64 sums over one block's sequence, normalised like the fields below.
constexpr float SUM_ERROR = 0x1p-32f;
// Covers the few roundings in float32 that lead to a field below, or from them to a square.
constexpr float FLOAT_ERROR = 0x1p-20f;

// The fields are normalised by the segment's weight W, mean m and standard deviation s, so they fit
// float32 at any scale of the data. Where they are too coarse, a bound is infinite or NaN.
struct ApproxSide {
    float fraction;        // sum of w / W
    float excess;          // sum of w (x - m) / (W s)
    float excess_squares;  // sum of w ((x - m)^2 - s^2) / (W s^2)
    float variation;       // s / m, the coefficient of variation

    // (The side's mean - m) / s, and an upper bound on its magnitude.
    INLINE float shift() const { return __fdividef(excess, fraction); }
    INLINE float max_shift() const { return __fdividef(max_excess(), fraction); }

    // An upper bound on the sum of squares that the side's mean explains, over W s^2.
    INLINE float explained() const { return max_excess() * max_shift(); }

  private:
    INLINE float max_excess() const { return fmaf(fabsf(excess), 1 + FLOAT_ERROR, SUM_ERROR); }
};
