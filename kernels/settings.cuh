// What the launch code chooses with -D. The defaults let a file compile on its own.
// Nothing here includes a system header, because NVRTC has none.
#pragma once

#ifndef LOSS
#define LOSS MeanNorm
#endif
#ifndef WEIGHTED
#define WEIGHTED 1
#endif
#ifndef BLOCK_LEVELS
#define BLOCK_LEVELS 7
#endif
#ifndef RUN_POINTS
#define RUN_POINTS 8
#endif

using Index = long long;

// A thread holds a run of consecutive points, and a block holds a tile of consecutive runs.
constexpr int BLOCK_THREADS = 1 << BLOCK_LEVELS;

// Left to guess how many blocks should share a multiprocessor, the assembler spills to fit more.
#define KERNEL_BOUNDS __launch_bounds__(BLOCK_THREADS, 2)

#define INLINE __device__ __forceinline__

INLINE double minus_infinity() { return __longlong_as_double(-(1LL << 52)); }
