// CUDA for blocks of one thread, in which a kernel is ordinary C++: nobody is waited for, a
// shuffle gives a thread its own value, and a vote has one voter.
#pragma once

#include <math.h>
#include <string.h>

#include <utility>

#define __device__
#define __global__
#define __forceinline__ inline
#define __launch_bounds__(...)
// Unlike `static`, this may follow `extern`.
#define __shared__ thread_local

struct Place {
    unsigned x;
};
static constexpr Place threadIdx{0};
static Place blockIdx;
// More than any card gives a block.
thread_local double shared_room[1 << 15];

inline void __syncthreads() {}
inline int __syncthreads_or(int vote) { return vote != 0; }
inline void __syncwarp(unsigned = 1) {}
inline int __any_sync(unsigned, int vote) { return vote != 0; }

template <typename Value>
Value __shfl_xor_sync(unsigned, Value value, int) { return value; }

#define BIT_CAST(name, To, From)     \
    inline To name(From from) {      \
        To to;                       \
        memcpy(&to, &from, sizeof to); \
        return to;                   \
    }
BIT_CAST(__longlong_as_double, double, long long)
BIT_CAST(__double_as_longlong, long long, double)

inline int __clz(int bits) { return bits ? __builtin_clz(bits) : 32; }
inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a < b ? b : a; }
inline float __fdividef(float a, float b) { return a / b; }
inline double rsqrt(double number) { return 1 / sqrt(number); }

// The driver gets the address of each argument.
template <typename... Types, size_t... places>
void call(void (*kernel)(Types...), void** arguments, std::index_sequence<places...>) {
    kernel(*static_cast<Types*>(arguments[places])...);
}

template <typename... Types>
void run_blocks(void (*kernel)(Types...), unsigned blocks, void** arguments) {
    for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x) {
        call(kernel, arguments, std::index_sequence_for<Types...>());
    }
}
