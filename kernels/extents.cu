// The least value, the greatest and the sum of each segment and channel, for the input checks.
// Here the values can be anything, and a NaN among them must show in all three.

#include "run.cuh"

struct Extent {
    double least = -minus_infinity(), greatest = minus_infinity(), sum = 0;
};

INLINE Extent merge(const Extent& a, const Extent& b) {
    return {
        b.least < a.least || b.least != b.least ? b.least : a.least,
        b.greatest > a.greatest || b.greatest != b.greatest ? b.greatest : a.greatest,
        a.sum + b.sum,
    };
}

// Both the results, (segments, channels), and the long segments' tiles, (tiles, channels).
INLINE Extent& cell(double* table, Index row, Index channel, Index channels) {
    return reinterpret_cast<Extent*>(table)[row * channels + channel];
}

// Every block. A short segment is finished here.
extern "C" __global__ void KERNEL_BOUNDS measure_tiles(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    Run run(job, blockIdx.x);
    for (Index channel = 0; channel < channels; ++channel) {
        run.load_values(job, channel);
        Extent own;
#pragma unroll
        for (int at = 0; at < RUN_POINTS; ++at) {
            const double value = run.values[at];
            if (at < run.count) own = merge(own, Extent{value, value, value});
        }
        const Extent team = team_reduce(own, run.levels);
        if (!run.is_long) {
            if (run.leads()) cell(results, run.segment, channel, channels) = team;
        } else if (threadIdx.x == 0) {
            cell(tile_links, run.block, channel, channels) = team;
        }
    }
}

// A block per long segment and channel.
extern "C" __global__ void KERNEL_BOUNDS measure_long_segments(JOB_PARAMETERS) {
    const Index group = blockIdx.x / channels, channel = blockIdx.x % channels;
    const Index end = first_blocks[group + 1];
    Extent own;
#pragma unroll 8
    for (Index tile = first_blocks[group] + threadIdx.x; tile < end; tile += BLOCK_THREADS) {
        own = merge(own, cell(tile_links, tile, channel, channels));
    }
    const Extent whole = team_reduce(own, BLOCK_LEVELS);
    if (threadIdx.x == 0) cell(results, order[group], channel, channels) = whole;
}
