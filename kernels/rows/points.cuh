// Sums and differences that a warp takes from the points of a row, and so with all their digits.
#pragma once

#include "rows/input.cuh"
#include "rows/warp.cuh"

// The sums of x - anchor and of its square over [begin, end), by the whole warp.
// Every lane gets `anchor` and `shifted`, but only its own part of `squares`.
struct ShiftedSums {
    double anchor, shifted, squares;

    // With one of the points as the anchor, the sum of squares about the mean is smaller than
    // `squares` by a factor of at most their number, so little cancels.
    INLINE ShiftedSums(const Value* row, int begin, int end)
        : anchor(as_double(row[begin])), shifted(0), squares(0) {
        constexpr int BATCH = 4;
#pragma unroll 1
        for (int first = begin; first < end; first += BATCH * LANES) {
            const Value* items = row + (first + lane_id());
#pragma unroll
            for (int k = 0; k < BATCH * LANES; k += LANES) {
                const double value = lane_id() + k < end - first ? as_double(items[k]) : anchor;
                shifted += value - anchor;
                squares = fma(value - anchor, value - anchor, squares);
            }
        }
        shifted = warp_sum(shifted);
    }
};

// Between neighbours that differ, or infinity.
INLINE double min_difference(const Value* row, int length) {
    // Differences are in the order of their bits. Subtracting 1 wraps a 0 round to the largest.
    unsigned long long min_bits = __double_as_longlong(infinity()) - 1;
#pragma unroll 4
    for (int i = 1 + lane_id(); i < length; i += LANES) {
        const double difference = fabs(as_double(row[i]) - as_double(row[i - 1]));
        const unsigned long long bits = __double_as_longlong(difference) - 1;
        min_bits = bits < min_bits ? bits : min_bits;
    }
    return warp_min(__longlong_as_double(min_bits + 1));
}
