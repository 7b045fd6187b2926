// The kernels. A scan finds each segment's best cut, and a fit its loss as one piece:
//
//   scan:  summarize_tiles, link_tiles, scan_tiles, choose_cuts
//   fit:   summarize_tiles, link_tiles, fit_segments
//
// Only long segments need summarize_tiles, link_tiles and choose_cuts. No two blocks of a launch
// write the same address, and none reads what another writes, so there are no atomics.
//
// Compile with --fmad=false: choose_cuts must find the very gains that scan_tiles found, and the
// compiler would be free to fuse the two copies differently.

#include "cuts.cuh"

#define KERNEL_BOUNDS __launch_bounds__(BLOCK_THREADS)

// A block per tile of the long segments.
extern "C" __global__ void KERNEL_BOUNDS summarize_tiles(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    Run run(job, blockIdx.x);
    run.load_weights(job);
    for (Index channel = 0; channel < channels; ++channel) {
        run.load_values(job, channel);
        const Moments tile = team_reduce(run.moments(), BLOCK_LEVELS);
        if (threadIdx.x == 0) job.tile(run.block, channel, Job::OWN) = tile;
    }
}

// A block per long segment and channel: tell each tile what lies on either side of it.
extern "C" __global__ void KERNEL_BOUNDS link_tiles(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    const Index group = blockIdx.x / channels, channel = blockIdx.x % channels;
    const Index first = first_blocks[group], tiles = first_blocks[group + 1] - first;
    const Index begin = first + tiles * threadIdx.x / BLOCK_THREADS;
    const Index end = first + tiles * (threadIdx.x + 1) / BLOCK_THREADS;

    Moments own = {};
    for (Index tile = begin; tile < end; ++tile) {
        own = merge(own, job.tile(tile, channel, Job::OWN));
    }
    Surroundings around = team_surround(own, BLOCK_LEVELS, {});
    if (threadIdx.x == 0) job.whole(group, channel) = around.whole;
    for (Index up = begin, down = end - 1; up < end; ++up, --down) {
        const Moments next = job.tile(up, channel, Job::OWN);
        const Moments previous = job.tile(down, channel, Job::OWN);
        job.tile(up, channel, Job::BEFORE) = around.before;
        job.tile(down, channel, Job::AFTER) = around.after;
        around.before = merge(around.before, next);
        around.after = merge(around.after, previous);
    }
}

// Every block. A short segment is finished here; a long one's tiles leave their greatest gains.
extern "C" __global__ void KERNEL_BOUNDS scan_tiles(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    Run run(job, blockIdx.x);
    const Cuts cuts(job, run);
    const double greatest = cuts.team_greatest(run);
    if (run.is_long) {
        if (threadIdx.x == 0) tile_gains[run.block] = greatest;
        return;
    }
    const Best best(greatest, cuts.noise);
    const double rank = cuts.team_rank(run, best);
    if (run.leads()) best.write(job, run.segment, rank);
}

INLINE Best best_of_long_segment(const Job& job, Index group, Index size) {
    double greatest = minus_infinity(), noise = 0;
    const Index end = job.first_blocks[group + 1];
    for (Index tile = job.first_blocks[group] + threadIdx.x; tile < end; tile += BLOCK_THREADS) {
        greatest = fmax(greatest, job.tile_gains[tile]);
    }
    for (Index channel = 0; channel < job.channels; ++channel) {
        const Moments whole = job.whole(group, channel);
        if (Loss::counts(whole)) noise += Loss::noise(whole, size);
    }
    return Best(team_reduce(greatest, BLOCK_LEVELS), noise);
}

// Among `count` tiles from `from` in steps of `direction`, the first with a tying cut, or -1.
INLINE Index first_tying_tile(const Job& job, Index from, Index direction, Index count, Best best) {
    Index steps = count;
    for (Index step = threadIdx.x; step < count; step += BLOCK_THREADS) {
        const bool ties = job.tile_gains[from + direction * step] >= best.threshold;
        if (ties && step < steps) steps = step;
    }
    steps = -team_reduce(-static_cast<double>(steps), BLOCK_LEVELS);
    return steps < count ? from + direction * steps : -1;
}

// A block per long segment. Ranks fall away from the middle, so the winner is in the middle tile
// or in the nearest tying tile on either side. Those, usually one, are scanned again.
extern "C" __global__ void KERNEL_BOUNDS choose_cuts(JOB_PARAMETERS) {
    const Job job = JOB_FROM_PARAMETERS;
    const Index group = blockIdx.x, segment = order[group], size = sizes[segment];
    const Index first = first_blocks[group], last = first_blocks[group + 1] - 1;
    const Index middle = first + (size / 2 - 1) / TILE_POINTS;
    const Best best = best_of_long_segment(job, group, size);

    double rank = NO_CUT;
#pragma unroll 1
    for (int side = -1; side <= 1; ++side) {
        const Index count = side < 0 ? middle - first : side > 0 ? last - middle : 1;
        const Index tile = first_tying_tile(job, middle + side, side, count, best);
        if (tile < 0) continue;
        Run run(job, tile);
        rank = fmax(rank, Cuts(job, run).team_rank(run, best));
    }
    if (threadIdx.x == 0) best.write(job, segment, rank);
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
            run.is_long ? job.whole(run.group, channel) : team_reduce(run.moments(), run.levels);
        if (!run.leads()) continue;
        Loss::fit(whole, row + 1 + channel, channels);
        if (!Loss::counts(whole)) continue;
        loss += Loss::loss(whole);
        any_channel = true;
    }
    if (run.leads()) row[0] = any_channel ? loss : minus_infinity();
}
