// `Scan`, which is the scan that the loss requires, and the staging of its points.
#pragma once

#include "paths/line_scan.cuh"
#include "paths/mean_scan.cuh"
#include "paths/median_scan.cuh"

template <bool USES_RANKS, bool TAKES_TIMES>
struct ScanFor {
    using Type = MeanScan<Loss>;
};
template <>
struct ScanFor<true, false> {
    using Type = MedianScan;
};
template <>
struct ScanFor<false, true> {
    using Type = LineScan;
};
using Scan = ScanFor<Loss::USES_RANKS, Loss::TAKES_TIMES>::Type;

extern __shared__ double dynamic_shared[];

// Copy the points to shared memory. Each thread of a scan reads consecutive points, which would not
// coalesce in global memory. A barrier must follow.
INLINE void stage_points() {
    const int length = sequence.length, channels = sequence.stored_channels();
    for (int row = 0; row < channels + WEIGHTED; ++row) {
        const double* source = row < channels ? sequence.channel(row).values : sequence.weights;
        for (int i = threadIdx.x; i < length; i += BLOCK_THREADS) {
            dynamic_shared[row * length + i] = source[i];
        }
    }
    __syncthreads();
    if (is_block_leader()) {
        sequence.values = dynamic_shared;
        sequence.weights = dynamic_shared + channels * length;
        sequence.channel_stride = length;
    }
}
