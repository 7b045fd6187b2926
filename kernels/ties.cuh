// The rules that order cuts and splits, as binseg_gpu/_scanning/contract.py and
// binseg_gpu/_search/splits.py define them.
#pragma once

#include "settings.cuh"

// Of cuts that tie, the one of the highest rank wins: the farthest from the nearer end, and of two
// such the left one.
template <typename Count>
INLINE Count rank_of(Count left_size, Count size) {
    const Count right_size = size - left_size;
    return left_size <= right_size ? 2 * left_size + 1 : 2 * right_size;
}

template <typename Count>
INLINE Count left_size_of(Count rank, Count size) {
    return rank & 1 ? rank / 2 : size - rank / 2;
}

constexpr int NO_CUT = 1;  // the rank of a left size of 0

// What a segment reports as its gain, and the least gain that ties with it.
struct Best {
    double gain, threshold;

    INLINE Best(double greatest, double noise) {
        gain = greatest > noise ? greatest : 0;
        threshold = gain * (1 - 0x1p-36);
    }
};

// Between segments, gains are compared by their first 36 bits.
INLINE Index key_of(double gain) { return (__double_as_longlong(gain) + (1 << 16)) >> 17; }
