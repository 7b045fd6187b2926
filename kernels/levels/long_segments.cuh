// Combining the tiles of a long segment. Every thread of the block must make each call.
#pragma once

#include "levels/cuts.cuh"

// Fill in the prefix and suffix of `count` parts from their sums. Thread 0 gets the aggregate.
INLINE Moments scan_partial_sums(PartialSums* parts, Index count) {
    int log_threads = 0;
    while (log_threads < LOG_BLOCK_THREADS && (1 << log_threads) < count) ++log_threads;
    const Index per_thread = (count + BLOCK_THREADS - 1) / BLOCK_THREADS;
    const Index begin = threadIdx.x * per_thread;
    const Index end = begin + per_thread < count ? begin + per_thread : count;

    Moments thread_sum = {};
    for (Index i = begin; i < end; ++i) thread_sum = merge(thread_sum, parts[i].sum);
    ScanResult<Moments> sums = tree_scan(thread_sum, log_threads, {});
    for (Index up = begin, down = end - 1; up < end; ++up, --down) {
        parts[up].prefix = sums.prefix;
        parts[down].suffix = sums.suffix;
        sums.prefix = merge(sums.prefix, parts[up].sum);
        sums.suffix = merge(sums.suffix, parts[down].sum);
    }
    return sums.aggregate;
}

INLINE double long_noise_floor(const Job& job, Index bin, Index size) {
    double noise_floor = 0;
    for (Index channel = 0; channel < job.channels; ++channel) {
        const Moments whole = job.whole(channel, bin);
        if (Loss::is_included(whole)) noise_floor += Loss::noise_floor(whole, size);
    }
    return noise_floor;
}

INLINE double max_tile_gain(const Job& job, Index first, Index last) {
    double max_gain = minus_infinity();
#pragma unroll 8
    for (Index tile = first + threadIdx.x; tile <= last; tile += BLOCK_THREADS) {
        max_gain = fmax(max_gain, job.tile_gains[tile]);
    }
    return tree_reduce(max_gain, LOG_BLOCK_THREADS);
}

// Among `count` tiles, going from `from` in `direction`, the first with a tying cut, or -1.
INLINE Index first_tying_tile(const Job& job, Index from, Index direction, Index count,
                              BestGain best) {
    Index nearest = count;
#pragma unroll 8
    for (Index distance = threadIdx.x; distance < count; distance += BLOCK_THREADS) {
        const bool ties = job.tile_gains[from + direction * distance] >= best.tie_threshold;
        if (ties && distance < nearest) nearest = distance;
    }
    nearest = -tree_reduce(-static_cast<double>(nearest), LOG_BLOCK_THREADS);
    return nearest < count ? from + direction * nearest : -1;
}

// The highest priority among a tile's cuts that tie with `best`. If the tile's largest gain is a
// little below that, scan_tiles used too low a threshold, so the tile is scanned again.
INLINE double max_priority_in_tile(const Job& job, Index tile, const BestGain& best) {
    if (job.tile_gains[tile] >= best.gain) return job.tile_priorities[tile];
    ThreadItems items(job, tile);
    return Cuts(job, items).reduce_max_priority(items, best);
}
