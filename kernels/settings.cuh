// The compile-time choices, which binseg_gpu/_backends/cupy/programs.py sets with -D.
// The defaults let a file compile on its own. NVRTC has no system headers, so none is included.
// docs/gpu-internals.md has a map of these sources, and the terms that they use.
#pragma once

#ifndef LOSS
#define LOSS MeanNorm
#endif
#ifndef WEIGHTED
#define WEIGHTED 1
#endif
#ifndef MANY_CHANNELS
#define MANY_CHANNELS 0
#endif
#ifndef PENALISED
#define PENALISED 1
#endif

// The dtype of padded rows, which are read without a converted copy.
#ifndef VALUE
#define VALUE double
#endif

// segments.cu needs a power of two for its block size, and so is given the logarithm.
#ifndef LOG_BLOCK_THREADS
#define LOG_BLOCK_THREADS 7
#endif
#ifndef BLOCK_THREADS
#define BLOCK_THREADS (1 << LOG_BLOCK_THREADS)
#endif
// The consecutive points that a thread of segments.cu holds in its registers.
#ifndef ITEMS_PER_THREAD
#define ITEMS_PER_THREAD 8
#endif
// Only the emulator has warps of other than 32.
#ifndef WARP_LANES
#define WARP_LANES 32
#endif
// Whether a block runs several ThreadGroups at once. A .cu file that does so sets this itself.
#ifndef MANY_GROUPS
#define MANY_GROUPS 0
#endif

using Index = long long;

#define INLINE __device__ __forceinline__

INLINE double minus_infinity() { return __longlong_as_double(-(1LL << 52)); }
INLINE double infinity() { return -minus_infinity(); }
