// One side of a cut in float32, for a cheap upper bound on its gain.
#pragma once

#include "settings.cuh"

// The most that float64 sums over one block's sequence can be off, in the units below.
constexpr float SUM_ERROR = 0x1p-32f;
// Covers the few roundings in float32 that lead to a field below, or from them to a square.
constexpr float ROUNDING = 0x1p-20f;

// All is relative to the segment, with weight W, mean m and deviation s, so no unit overflows.
// Where the fields are too coarse to bound a gain, the bound is infinite or NaN.
struct RoughSide {
    float share;      // of W
    float excess;     // sum of w (x - m) / (W s)
    float dispersal;  // sum of w ((x - m)^2 - s^2) / (W s^2)
    float variation;  // s / m

    // The side's mean less m, over s, and its distance from 0 at the most.
    INLINE float shift() const { return __fdividef(excess, share); }
    INLINE float greatest_shift() const { return __fdividef(greatest_excess(), share); }

    // At least the squares that the side's own mean explains, over W s^2.
    INLINE float explained() const { return greatest_excess() * greatest_shift(); }

  private:
    INLINE float greatest_excess() const { return fmaf(fabsf(excess), 1 + ROUNDING, SUM_ERROR); }
};
