// What joins the tiles of a long segment. Every thread of the block must make each call.
#pragma once

#include "levels/cuts.cuh"

// Tell each of `count` links what lies before and after it. The first thread gets their merger.
INLINE Moments join_links(Link* links, Index count) {
    int levels = 0;
    while (levels < BLOCK_LEVELS && (1 << levels) < count) ++levels;
    const Index span = (count + BLOCK_THREADS - 1) / BLOCK_THREADS, begin = threadIdx.x * span;
    const Index end = begin + span < count ? begin + span : count;

    Moments own = {};
    for (Index at = begin; at < end; ++at) own = merge(own, links[at].own);
    Surroundings around = team_surround(own, levels, {});
    for (Index up = begin, down = end - 1; up < end; ++up, --down) {
        links[up].before = around.before;
        links[down].after = around.after;
        around.before = merge(around.before, links[up].own);
        around.after = merge(around.after, links[down].own);
    }
    return around.whole;
}

INLINE double noise_of_long_segment(const Job& job, Index group, Index size) {
    double noise = 0;
    for (Index channel = 0; channel < job.channels; ++channel) {
        const Moments whole = job.whole(channel, group);
        if (Loss::counts(whole)) noise += Loss::noise(whole, size);
    }
    return noise;
}

INLINE double greatest_tile_gain(const Job& job, Index first, Index last) {
    double greatest = minus_infinity();
#pragma unroll 8
    for (Index tile = first + threadIdx.x; tile <= last; tile += BLOCK_THREADS) {
        greatest = fmax(greatest, job.tile_gains[tile]);
    }
    return team_reduce(greatest, BLOCK_LEVELS);
}

// Among `count` tiles from `from` in steps of `direction`, the first with a tying cut, or -1.
INLINE Index first_tying_tile(const Job& job, Index from, Index direction, Index count, Best best) {
    Index steps = count;
#pragma unroll 8
    for (Index step = threadIdx.x; step < count; step += BLOCK_THREADS) {
        const bool ties = job.tile_gains[from + direction * step] >= best.threshold;
        if (ties && step < steps) steps = step;
    }
    steps = -team_reduce(-static_cast<double>(steps), BLOCK_LEVELS);
    return steps < count ? from + direction * steps : -1;
}

// The rank of a tile's winner. A tile that falls just short of the segment's best gain has let
// too many cuts tie, and is scanned again.
INLINE double rank_in_tile(const Job& job, Index tile, const Best& best) {
    if (job.tile_gains[tile] >= best.gain) return job.tile_ranks[tile];
    Run run(job, tile);
    return Cuts(job, run).team_rank(run, best);
}
