// The prefix sums of a row in fixed point, taken once, in shared memory.
//
// Each point, less the first, is rounded to a grid on which the greatest has 51 bits. Sums of up
// to 2^11 of those are exact in 64 bits, so the difference of two loses nothing. Lengths are
// measured in units of 2^32 steps of the grid, which is what the high word of a sum counts.
#pragma once

#include "rows/input.cuh"
#include "rows/warp.cuh"

using Bits = unsigned long long;

// It has room for 1 + LANES * run_points(length) sums. The first is that of no points.
extern __shared__ double shared_room[];

INLINE int high_sum(int at) { return reinterpret_cast<const int*>(shared_room)[2 * at + 1]; }

// An odd number of points for each lane puts a warp's reads in different banks.
INLINE int run_points(int length) { return (length + LANES - 1) / LANES | 1; }

// Between these biased exponents, no square overflows or underflows.
constexpr int LEAST_EXPONENT = 1023 - 400, GREATEST_EXPONENT = 1023 + 400;

INLINE int exponent_of(double number) { return high_word(number) >> 20 & 0x7FF; }
INLINE double power_of_two(int biased) { return __longlong_as_double(Index(biased) << 52); }

struct Grid {
    double anchor;
    int exponent;  // of the greatest distance from the anchor, which shows any NaN or infinity

    // Adding this rounds a distance to the grid, and leaves the steps in the low bits.
    INLINE double rounder() const { return 1.5 * power_of_two(max(exponent, LEAST_EXPONENT) + 2); }
    INLINE double unit() const { return power_of_two(max(exponent, LEAST_EXPONENT) - 18); }

    INLINE bool is_in_range() const {
        return max(exponent, exponent_of(anchor)) <= GREATEST_EXPONENT;
    }

    // Whether no point was rounded at all, as is usual for integers and float32.
    INLINE bool holds_exactly(const Value* row, int length) const {
        bool is_off = false;
#pragma unroll 4
        for (int at = lane(); at < length; at += LANES) {
            const double value = as_double(row[at]);
            const double rounded = (value - anchor + rounder()) - rounder();
            is_off |= rounded + anchor != value || value - rounded != anchor;
        }
        return !lanes_where(is_off);
    }
};

// Read along the row, which coalesces, and leave the distances where their sums will be.
INLINE Grid load_row(const Value* row, int length) {
    // So many loads of a lane are under way at once.
    constexpr int BATCH = 8;
    const double anchor = as_double(row[0]);
    double* distances = shared_room + 1;
    int greatest = 0;
    const auto keep = [&](int at, Value value) {
        const double distance = as_double(value) - anchor;
        distances[at] = distance;
        greatest = max(greatest, high_word(distance) & 0x7FFFFFFF);
    };
    const auto load_batch = [&](int first, auto is_inside) {
        Value loaded[BATCH] = {};
#pragma unroll
        for (int step = 0; step < BATCH; ++step) {
            if (is_inside(first + LANES * step)) loaded[step] = (row + first)[LANES * step];
        }
#pragma unroll
        for (int step = 0; step < BATCH; ++step) {
            if (is_inside(first + LANES * step)) keep(first + LANES * step, loaded[step]);
        }
    };
    int done = 0;
#pragma unroll 1
    for (; done + LANES * BATCH <= length; done += LANES * BATCH) {
        load_batch(done + lane(), [](int) { return true; });
    }
    load_batch(done + lane(), [=](int at) { return at < length; });
#pragma unroll 1
    for (int at = length + lane(); at < LANES * run_points(length); at += LANES) distances[at] = 0;
    __syncwarp(ALL_LANES);
    return {anchor, warp_max(greatest) >> 20};
}

// Each lane sums a run of neighbours, learns what lies before it, and walks through it again.
INLINE void sum_row(const Grid& grid, int length) {
    const int points = run_points(length), first = 1 + lane() * points;
    const double rounder = grid.rounder();
    const Bits zero = __double_as_longlong(rounder);
    const auto steps_at = [&](int step) -> Bits {
        return __double_as_longlong((shared_room + first)[step] + rounder) - zero;
    };
    Bits own = 0;
#pragma unroll 8
    for (int step = 0; step < points; ++step) own += steps_at(step);
    Bits sum = own;
#pragma unroll
    for (int step = 1; step < LANES; step *= 2) {
        const Bits other = from_lane(sum, (lane() - step) % unsigned(LANES));
        if (lane() >= step) sum += other;
    }
    sum -= own;
#pragma unroll 8
    for (int step = 0; step < points; ++step) {
        sum += steps_at(step);
        (shared_room + first)[step] = __longlong_as_double(sum);
    }
    if (lane() == 0) shared_room[0] = 0;
    __syncwarp(ALL_LANES);
}
