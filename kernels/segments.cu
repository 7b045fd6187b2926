// The kernels for sequences that are too long for one block, and so go level by level.
// A scan finds each segment's best cut, and a fit its loss as one piece:
//
//   scan:  summarize_tiles, link_tiles, link_bundles, scan_tiles, choose_cuts
//   fit:   summarize_tiles, link_tiles, link_bundles, fit_segments
//
// Short segments need only scan_tiles or fit_segments. No two blocks of a launch write the same
// address, and none reads what another writes, so there are no atomics.
//
// Compile with --fmad=false: choose_cuts must find the very gains that scan_tiles found, and the
// compiler would be free to fuse the two copies differently.

#include "levels/long_segments.cuh"

// A block per tile of the long segments.
extern "C" __global__ void KERNEL_BOUNDS summarize_tiles(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    Run run(job, blockIdx.x);
    run.load_weights(job);
    for (Index channel = 0; channel < channels; ++channel) {
        run.load_values(job, channel);
        const Moments tile = team_reduce(run.moments(), BLOCK_LEVELS);
        if (threadIdx.x == 0) job.tiles(channel)[run.block].own = about_mean(tile);
    }
}

// A block per bundle and channel.
extern "C" __global__ void KERNEL_BOUNDS link_tiles(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    const Index bundle = blockIdx.x / channels, channel = blockIdx.x % channels;
    const Index group = range_of(bundle, first_bundles, long_segments);
    const Index first = first_blocks[group] + (bundle - first_bundles[group]) * BLOCK_THREADS;
    const Index rest = first_blocks[group + 1] - first;
    const Moments own =
        join_links(job.tiles(channel) + first, rest < BLOCK_THREADS ? rest : BLOCK_THREADS);
    if (threadIdx.x == 0) job.bundles(channel)[bundle].own = own;
}

// A block per long segment and channel.
extern "C" __global__ void KERNEL_BOUNDS link_bundles(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    const Index group = blockIdx.x / channels, channel = blockIdx.x % channels;
    const Index first = first_bundles[group], count = first_bundles[group + 1] - first;
    const Moments whole = join_links(job.bundles(channel) + first, count);
    if (threadIdx.x == 0) job.whole(channel, group) = whole;
}

// Every block. A short segment is finished here, and each tile of a long one names its winner.
extern "C" __global__ void KERNEL_BOUNDS scan_tiles(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    Run run(job, blockIdx.x);
    const Cuts cuts(job, run);
    const double greatest = cuts.team_greatest(run);
    const Best best(greatest, cuts.noise);
    const double rank = cuts.team_rank(run, best);
    if (!run.is_long) {
        if (run.leads()) write_cut(job, run.segment, best, rank);
    } else if (threadIdx.x == 0) {
        tile_gains[run.block] = greatest;
        tile_ranks[run.block] = rank;
    }
}

// A block per long segment. Ranks fall away from the middle, so the winner is in the middle tile
// or in the nearest tying tile on either side.
extern "C" __global__ void KERNEL_BOUNDS choose_cuts(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    const Index group = blockIdx.x, segment = order[group], size = sizes[segment];
    const Index first = first_blocks[group], last = first_blocks[group + 1] - 1;
    const Index middle = first + (size / 2 - 1) / (BLOCK_THREADS * RUN_POINTS);
    const Best best(greatest_tile_gain(job, first, last), noise_of_long_segment(job, group, size));

    double rank = NO_CUT;
#pragma unroll 1
    for (int side = -1; side <= 1; ++side) {
        const Index count = side < 0 ? middle - first : side > 0 ? last - middle : 1;
        const Index tile = first_tying_tile(job, middle + side, side, count, best);
        if (tile >= 0) rank = fmax(rank, rank_in_tile(job, tile, best));
    }
    if (threadIdx.x == 0) write_cut(job, segment, best, rank);
}

// Every block. A row holds the loss, and the parameters as (PARAMETERS, channels).
extern "C" __global__ void KERNEL_BOUNDS fit_segments(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    Run run(job, blockIdx.x);
    if (run.is_long && !run.leads()) return;
    double* row = results + run.segment * (1 + Loss::PARAMETERS * channels);
    double loss = 0;
    bool any_channel = false;
    if (!run.is_long) run.load_weights(job);
    for (Index channel = 0; channel < channels; ++channel) {
        if (!run.is_long) run.load_values(job, channel);
        const Moments whole =
            run.is_long ? job.whole(channel, run.group) : team_reduce(run.moments(), run.levels);
        if (!run.leads()) continue;
        Loss::fit(whole, row + 1 + channel, channels);
        if (!Loss::counts(whole)) continue;
        loss += Loss::loss(whole);
        any_channel = true;
    }
    if (run.leads()) row[0] = any_channel ? loss : minus_infinity();
}
