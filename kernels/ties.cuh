// The rules that break ties between cuts and between splits, as binseg_gpu/_scanning/contract.py
// and binseg_gpu/_search/splits.py define them.
#pragma once

#include "settings.cuh"

// Of a segment's cuts whose gains tie, the one of highest priority wins: the most central, and of
// two such the left one. The priority encodes the cut, so a maximum reduction finds the winner.
template <typename Count>
INLINE Count cut_priority(Count left_size, Count size) {
    const Count right_size = size - left_size;
    return left_size <= right_size ? 2 * left_size + 1 : 2 * right_size;
}

// The inverse of cut_priority.
template <typename Count>
INLINE Count left_size_of(Count priority, Count size) {
    return priority & 1 ? priority / 2 : size - priority / 2;
}

constexpr int NO_CUT = 1;  // the priority of a left size of 0

struct BestGain {
    double gain;           // that the segment reports; 0 if rounding error could explain it
    double tie_threshold;  // the smallest gain that ties with it

    INLINE BestGain(double max_gain, double noise_floor) {
        gain = max_gain > noise_floor ? max_gain : 0;
        tie_threshold = gain * (1 - 0x1p-36);
    }
};

// A gain rounded to 36 significant bits, as an integer. Segments are compared by these keys.
INLINE Index gain_key(double gain) { return (__double_as_longlong(gain) + (1 << 16)) >> 17; }
