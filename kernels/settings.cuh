// What the launch code chooses with -D. The defaults let a file compile on its own.
// Nothing here includes a system header, because NVRTC has none.
#pragma once

#ifndef LOSS
#define LOSS MeanNorm
#endif
#ifndef WEIGHTED
#define WEIGHTED 1
#endif

// For whole paths. A block has TEAM_THREADS threads. Only the tests have warps of other than 32.
#ifndef MANY_CHANNELS
#define MANY_CHANNELS 0
#endif
#ifndef PENALISED
#define PENALISED 1
#endif
// Whether a block has several groups at work at once. A file of kernels sets this itself.
#ifndef SIDE_BY_SIDE
#define SIDE_BY_SIDE 0
#endif
#ifndef TEAM_THREADS
#define TEAM_THREADS 256
#endif
#ifndef WARP_LANES
#define WARP_LANES 32
#endif

// For rows, which are read in their own dtype.
#ifndef VALUE
#define VALUE double
#endif

// For levels. A thread holds a run of consecutive points, and a block a tile of consecutive runs.
#ifndef BLOCK_LEVELS
#define BLOCK_LEVELS 7
#endif
#ifndef RUN_POINTS
#define RUN_POINTS 8
#endif

using Index = long long;

#define INLINE __device__ __forceinline__

INLINE double minus_infinity() { return __longlong_as_double(-(1LL << 52)); }
INLINE double infinity() { return -minus_infinity(); }
