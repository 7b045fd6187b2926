// The kernels for sequences that are too long for one block. The host runs their search, and asks
// for all segments of one level of the tree at a time. levels/job.cuh describes the layout.
// A scan finds each segment's best cut, and a fit its loss without a cut:
//
//   scan:  reduce_tiles, prefix_sum_tiles, prefix_sum_supertiles, scan_tiles, choose_cuts
//   fit:   reduce_tiles, prefix_sum_tiles, prefix_sum_supertiles, fit_segments
//
// Short segments need only scan_tiles or fit_segments. No two blocks of a launch write the same
// address, and none reads what another writes, so there are no atomics.
//
// Compile with --fmad=false: choose_cuts must find the very gains that scan_tiles found, and the
// compiler would be free to fuse the two copies differently.

#include "levels/long_segments.cuh"

// A block for each tile of the long segments.
extern "C" __global__ void KERNEL_BOUNDS reduce_tiles(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    ThreadItems items(job, blockIdx.x);
    items.load_weights(job);
    for (Index channel = 0; channel < channels; ++channel) {
        items.load_values(job, channel);
        const Moments tile = tree_reduce(items.moments(), LOG_BLOCK_THREADS);
        if (threadIdx.x == 0) job.tiles(channel)[items.block].sum = about_mean(tile);
    }
}

// A block for each supertile and channel.
extern "C" __global__ void KERNEL_BOUNDS prefix_sum_tiles(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    const Index supertile = blockIdx.x / channels, channel = blockIdx.x % channels;
    const Index bin = find_range(supertile, supertile_offsets, long_segments);
    const Index first = block_offsets[bin] + (supertile - supertile_offsets[bin]) * BLOCK_THREADS;
    const Index remaining = block_offsets[bin + 1] - first;
    const Moments sum = scan_partial_sums(job.tiles(channel) + first,
                                          remaining < BLOCK_THREADS ? remaining : BLOCK_THREADS);
    if (threadIdx.x == 0) job.supertiles(channel)[supertile].sum = sum;
}

// A block for each long segment and channel.
extern "C" __global__ void KERNEL_BOUNDS prefix_sum_supertiles(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    const Index bin = blockIdx.x / channels, channel = blockIdx.x % channels;
    const Index first = supertile_offsets[bin], count = supertile_offsets[bin + 1] - first;
    const Moments whole = scan_partial_sums(job.supertiles(channel) + first, count);
    if (threadIdx.x == 0) job.whole(channel, bin) = whole;
}

// The blocks of all bins. A short segment gets its result here, and each tile of a long one
// records its best cut for choose_cuts.
extern "C" __global__ void KERNEL_BOUNDS scan_tiles(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    ThreadItems items(job, blockIdx.x);
    const Cuts cuts(job, items);
    const double max_gain = cuts.reduce_max_gain(items);
    const BestGain best(max_gain, cuts.noise_floor);
    const double priority = cuts.reduce_max_priority(items, best);
    if (!items.is_long) {
        if (items.is_leader()) write_cut(job, items.segment, best, priority);
    } else if (threadIdx.x == 0) {
        tile_gains[items.block] = max_gain;
        tile_priorities[items.block] = priority;
    }
}

// A block for each long segment. Priorities fall with the distance from the middle, so the winner
// is in the middle tile or in the nearest tying tile on either side.
extern "C" __global__ void KERNEL_BOUNDS choose_cuts(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    const Index bin = blockIdx.x, segment = order[bin], size = sizes[segment];
    const Index first = block_offsets[bin], last = block_offsets[bin + 1] - 1;
    const Index middle = first + (size / 2 - 1) / (BLOCK_THREADS * ITEMS_PER_THREAD);
    const BestGain best(max_tile_gain(job, first, last), long_noise_floor(job, bin, size));

    double priority = NO_CUT;
#pragma unroll 1
    for (int side = -1; side <= 1; ++side) {
        const Index count = side < 0 ? middle - first : side > 0 ? last - middle : 1;
        const Index tile = first_tying_tile(job, middle + side, side, count, best);
        if (tile >= 0) priority = fmax(priority, max_priority_in_tile(job, tile, best));
    }
    if (threadIdx.x == 0) write_cut(job, segment, best, priority);
}

// The blocks of all bins. A row holds the loss, and the parameters as (PARAMETERS, channels).
extern "C" __global__ void KERNEL_BOUNDS fit_segments(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    ThreadItems items(job, blockIdx.x);
    if (items.is_long && !items.is_leader()) return;
    double* row = results + items.segment * (1 + Loss::PARAMETERS * channels);
    double loss = 0;
    bool any_channel = false;
    if (!items.is_long) items.load_weights(job);
    for (Index channel = 0; channel < channels; ++channel) {
        if (!items.is_long) items.load_values(job, channel);
        const Moments whole = items.is_long ? job.whole(channel, items.bin)
                                            : tree_reduce(items.moments(), items.log_threads);
        if (!items.is_leader()) continue;
        Loss::fit(whole, row + 1 + channel, channels);
        if (!Loss::is_included(whole)) continue;
        loss += Loss::loss(whole);
        any_channel = true;
    }
    if (items.is_leader()) row[0] = any_channel ? loss : minus_infinity();
}
