// Warp intrinsics for kernels whose block is one full warp. Every lane must make each call.
//
// ThreadGroup has reductions too, but for a group whose size is known only at run time, and for
// doubles of either sign. These need no branch on the size, no mask and no sign flip.
#pragma once

#include "settings.cuh"

constexpr int LANES = 32;
constexpr unsigned FULL_MASK = ~0u;
#define WARP_BOUNDS __launch_bounds__(LANES)

INLINE int lane_id() { return threadIdx.x; }
INLINE int first_lane(unsigned mask) { return __ffs(mask) - 1; }
INLINE int last_lane(unsigned mask) { return 31 - __clz(mask); }
INLINE bool has_several_lanes(unsigned mask) { return mask & (mask - 1); }

INLINE unsigned warp_ballot(bool predicate) { return __ballot_sync(FULL_MASK, predicate); }

template <typename T>
INLINE T shuffle(T value, int source_lane) { return __shfl_sync(FULL_MASK, value, source_lane); }

// For 32-bit integers.
template <typename T>
INLINE T warp_max(T value) {
#if __CUDA_ARCH__ >= 800
    return __reduce_max_sync(FULL_MASK, value);
#else
    for (int offset = 1; offset < LANES; offset *= 2) {
        const T other = __shfl_xor_sync(FULL_MASK, value, offset);
        value = other > value ? other : value;
    }
    return value;
#endif
}

INLINE int warp_min(int value) { return -warp_max(-value); }
INLINE int warp_count(bool predicate) { return __popc(warp_ballot(predicate)); }

// All lanes get the same bits, and may branch on them, since --fmad=false fuses no product into it.
template <typename T>
INLINE T warp_sum(T value) {
#pragma unroll
    for (int offset = 1; offset < LANES; offset *= 2) {
        value += __shfl_xor_sync(FULL_MASK, value, offset);
    }
    return value;
}

// The upper 32 bits. They order doubles that are not negative, to 20 bits of the fraction.
INLINE int high_word(double value) { return __double_as_longlong(value) >> 32; }

// For doubles that are not negative.
INLINE double warp_max(double value) {
    const int max_high = warp_max(high_word(value));
    const unsigned low = __double_as_longlong(value);
    const unsigned max_low = warp_max(high_word(value) == max_high ? low : 0u);
    return __longlong_as_double(static_cast<Index>(max_high) << 32 | max_low);
}

// The same. Subtracting the bits from infinity's reverses their order.
INLINE double warp_min(double value) {
    const Index top = __double_as_longlong(infinity());
    const double reversed = warp_max(__longlong_as_double(top - __double_as_longlong(value)));
    return __longlong_as_double(top - __double_as_longlong(reversed));
}
