// What the two losses with a spread share.
#pragma once

#include "settings.cuh"

// r - 1 - log r, with r the ratio of a side's spread to the whole's. It is never negative, so the
// terms of a gain cannot cancel.
INLINE double divergence(double side, double whole) {
    const double ratio = side / whole;
    // The ratio can underflow where neither spread does.
    const double logarithm = ratio < 0x1p-1000 ? log(side) - log(whole) : log(ratio);
    return fmax(ratio - 1 - logarithm, 0.0);
}
