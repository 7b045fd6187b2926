// The prefix sums of a row in fixed point, taken once, in shared memory.
//
// Each point, less the first, is rounded to an integer number of quanta, of which the largest has
// 51 bits. Sums of up to 2^11 of those are exact in 64 bits, and so is the difference of two.
// The other files measure values in units of 2^32 quanta, which is what a sum's high word counts.
#pragma once

#include "rows/input.cuh"
#include "rows/warp.cuh"

using Bits = unsigned long long;

// Holds 1 + LANES * items_per_lane(length) prefix sums. The first is that of no points.
extern __shared__ double dynamic_shared[];

// The high word of the sum of the first i points.
INLINE int high_sum(int i) { return reinterpret_cast<const int*>(dynamic_shared)[2 * i + 1]; }

// An odd number avoids bank conflicts.
INLINE int items_per_lane(int length) { return (length + LANES - 1) / LANES | 1; }

// Between these biased exponents, no square overflows or underflows.
constexpr int MIN_EXPONENT = 1023 - 400, MAX_EXPONENT = 1023 + 400;

INLINE int exponent_of(double value) { return high_word(value) >> 20 & 0x7FF; }
INLINE double power_of_two(int biased) { return __longlong_as_double(Index(biased) << 52); }

struct FixedPoint {
    double anchor;  // the first point, which is subtracted from all
    int exponent;   // of the largest distance from the anchor, which shows any NaN or infinity

    // Adding this rounds a distance to a whole number of quanta, and leaves it in the low bits.
    INLINE double rounder() const { return 1.5 * power_of_two(max(exponent, MIN_EXPONENT) + 2); }
    // 2^32 quanta.
    INLINE double unit() const { return power_of_two(max(exponent, MIN_EXPONENT) - 18); }

    INLINE bool is_in_range() const { return max(exponent, exponent_of(anchor)) <= MAX_EXPONENT; }

    // Whether no point was rounded at all, as is usual for integers and float32.
    INLINE bool is_exact_for(const Value* row, int length) const {
        bool is_rounded = false;
#pragma unroll 4
        for (int i = lane_id(); i < length; i += LANES) {
            const double value = as_double(row[i]);
            const double rounded = (value - anchor + rounder()) - rounder();
            is_rounded |= rounded + anchor != value || value - rounded != anchor;
        }
        return !warp_ballot(is_rounded);
    }
};

// Read the row with coalesced loads, and store each distance from the anchor where its sum will be.
INLINE FixedPoint load_row(const Value* row, int length, double anchor) {
    // The loads of a lane that are in flight at once.
    constexpr int BATCH = 8;
    double* distances = dynamic_shared + 1;
    int max_high_word = 0;
    const auto store = [&](int i, Value value) {
        const double distance = as_double(value) - anchor;
        distances[i] = distance;
        max_high_word = max(max_high_word, high_word(distance) & 0x7FFFFFFF);
    };
    const auto load_batch = [&](int first, auto is_inside) {
        Value loaded[BATCH] = {};
#pragma unroll
        for (int k = 0; k < BATCH; ++k) {
            if (is_inside(first + LANES * k)) loaded[k] = (row + first)[LANES * k];
        }
#pragma unroll
        for (int k = 0; k < BATCH; ++k) {
            if (is_inside(first + LANES * k)) store(first + LANES * k, loaded[k]);
        }
    };
    int done = 0;
#pragma unroll 1
    for (; done + LANES * BATCH <= length; done += LANES * BATCH) {
        load_batch(done + lane_id(), [](int) { return true; });
    }
    load_batch(done + lane_id(), [=](int i) { return i < length; });
#pragma unroll 1
    for (int i = length + lane_id(); i < LANES * items_per_lane(length); i += LANES) {
        distances[i] = 0;
    }
    __syncwarp(FULL_MASK);
    return {anchor, warp_max(max_high_word) >> 20};
}

// Replace the distances by their prefix sums. Each lane reduces its consecutive items, a warp scan
// gives it the sum of those before, and it then scans its items from there.
INLINE void prefix_sum_row(const FixedPoint& format, int length) {
    const int count = items_per_lane(length), first = 1 + lane_id() * count;
    const double rounder = format.rounder();
    const Bits zero = __double_as_longlong(rounder);
    const auto quanta = [&](int k) -> Bits {
        return __double_as_longlong((dynamic_shared + first)[k] + rounder) - zero;
    };
    Bits lane_sum = 0;
#pragma unroll 8
    for (int k = 0; k < count; ++k) lane_sum += quanta(k);
    Bits sum = lane_sum;
#pragma unroll
    for (int offset = 1; offset < LANES; offset *= 2) {
        const Bits other = shuffle(sum, (lane_id() - offset) % unsigned(LANES));
        if (lane_id() >= offset) sum += other;
    }
    sum -= lane_sum;
#pragma unroll 8
    for (int k = 0; k < count; ++k) {
        sum += quanta(k);
        (dynamic_shared + first)[k] = __longlong_as_double(sum);
    }
    if (lane_id() == 0) dynamic_shared[0] = 0;
    __syncwarp(FULL_MASK);
}
