// Shorthand for kernels whose block is one whole warp. Every lane must make each call.
#pragma once

#include "settings.cuh"

constexpr int LANES = 32;
constexpr unsigned ALL_LANES = ~0u;
#define WARP_BOUNDS __launch_bounds__(LANES)

INLINE int lane() { return threadIdx.x; }
INLINE int first_lane(unsigned lanes) { return __ffs(lanes) - 1; }
INLINE int last_lane(unsigned lanes) { return 31 - __clz(lanes); }
INLINE bool has_several(unsigned lanes) { return lanes & (lanes - 1); }

INLINE unsigned lanes_where(bool own) { return __ballot_sync(ALL_LANES, own); }

template <typename Number>
INLINE Number from_lane(Number own, int source) { return __shfl_sync(ALL_LANES, own, source); }

// For 32-bit integers.
template <typename Word>
INLINE Word warp_max(Word own) {
#if __CUDA_ARCH__ >= 800
    return __reduce_max_sync(ALL_LANES, own);
#else
    for (int step = 1; step < LANES; step *= 2) {
        const Word other = __shfl_xor_sync(ALL_LANES, own, step);
        own = other > own ? other : own;
    }
    return own;
#endif
}

INLINE double warp_sum(double own) {
#pragma unroll
    for (int step = 1; step < LANES; step *= 2) own += __shfl_xor_sync(ALL_LANES, own, step);
    return own;
}

// The upper half of a double. For those that are not negative, it has their order to 20 bits.
INLINE int high_word(double number) { return __double_as_longlong(number) >> 32; }

// Of doubles that are not negative.
INLINE double warp_max(double own) {
    const int high = warp_max(high_word(own));
    const unsigned own_low = __double_as_longlong(own);
    const unsigned low = warp_max(high_word(own) == high ? own_low : 0u);
    return __longlong_as_double(static_cast<Index>(high) << 32 | low);
}
