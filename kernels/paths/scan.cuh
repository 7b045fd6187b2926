// The scan of the loss, and bringing the points within its reach.
#pragma once

#include "paths/mean_scan.cuh"
#include "paths/median_scan.cuh"

template <bool USES_RANKS>
struct ScanFor {
    using Type = MedianScan;
};
template <>
struct ScanFor<false> {
    using Type = MeanScan<Loss>;
};
using Scan = ScanFor<Loss::USES_RANKS>::Type;

extern __shared__ double shared_room[];

// Copy the points to shared memory, where neighbouring runs can be read at no loss.
INLINE void stage_points() {
    const int length = sequence.length, channels = sequence.channels();
    for (int row = 0; row < channels + WEIGHTED; ++row) {
        const double* source = row < channels ? sequence.channel(row).values : sequence.weights;
        for (int at = threadIdx.x; at < length; at += TEAM_THREADS) {
            shared_room[row * length + at] = source[at];
        }
    }
    __syncthreads();
    if (is_leader()) {
        sequence.values = shared_room;
        sequence.weights = shared_room + channels * length;
        sequence.channel_stride = length;
    }
}
