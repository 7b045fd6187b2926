// The gains of a run's cuts, and the choice among cuts.
#pragma once

#include "levels/run.cuh"
#include "losses.cuh"
#include "ties.cuh"

// A scan's row holds the left size, the gain, and the parameters as (PARAMETERS, channels).
INLINE double* scan_row(const Job& job, Index segment) {
    return job.results + segment * (2 + Loss::PARAMETERS * job.channels);
}

INLINE void write_cut(const Job& job, Index segment, const Best& best, double rank) {
    double* row = scan_row(job, segment);
    row[0] = left_size_of<Index>(rank, job.sizes[segment]);
    row[1] = best.gain;
}

// The cuts after each point of a run. Every thread of the block must make them together.
struct Cuts {
    double gains[RUN_POINTS];  // minus infinity where a cut is not allowed
    double noise = 0;

    // Also writes the segment's parameters, which come with the sums at no further cost.
    INLINE Cuts(const Job& job, Run& run) {
        bool any_channel = false;
#pragma unroll
        for (int at = 0; at < RUN_POINTS; ++at) {
            const Index left_size = run.offset + at + 1, least = job.min_segment_length;
            gains[at] = left_size >= least && run.size - left_size >= least ? 0 : minus_infinity();
        }
        run.load_weights(job);
#pragma unroll 1
        for (Index channel = 0; channel < job.channels; ++channel) {
            run.load_values(job, channel);
            const Surroundings around = surround(job, run, channel);
            if (run.leads()) {
                Loss::fit(around.whole, scan_row(job, run.segment) + 2 + channel, job.channels);
            }
            if (run.size == 0 || !Loss::counts(around.whole)) continue;
            any_channel = true;
            noise += Loss::noise(around.whole, run.size);
            add_gains(run, around);
        }
#pragma unroll
        for (int at = 0; at < RUN_POINTS; ++at) {
            if (!any_channel) gains[at] = minus_infinity();
        }
    }

    INLINE double team_greatest(const Run& run) const {
        double greatest = minus_infinity();
#pragma unroll
        for (int at = 0; at < RUN_POINTS; ++at) greatest = fmax(greatest, gains[at]);
        return team_reduce(greatest, run.levels);
    }

    // Ranks are held as doubles, so that one reduction serves for them and for gains.
    INLINE double team_rank(const Run& run, const Best& best) const {
        double rank = NO_CUT;
#pragma unroll
        for (int at = 0; at < RUN_POINTS; ++at) {
            if (gains[at] >= best.threshold) {
                rank = fmax(rank, static_cast<double>(rank_of(run.offset + at + 1, run.size)));
            }
        }
        return team_reduce(rank, run.levels);
    }

  private:
    static INLINE Surroundings surround(const Job& job, const Run& run, Index channel) {
        Surroundings around = {};
        if (run.is_long) {
            const Index within = (run.block - job.first_blocks[run.group]) / BLOCK_THREADS;
            const Link& bundle = job.bundles(channel)[job.first_bundles[run.group] + within];
            const Link& tile = job.tiles(channel)[run.block];
            around.before = merge(bundle.before, tile.before);
            around.after = merge(bundle.after, tile.after);
        }
        around = team_surround(run.moments(), run.levels, around);
        if (run.is_long) around.whole = job.whole(channel, run.group);
        return around;
    }

    INLINE void add_gains(const Run& run, const Surroundings& around) {
        Moments left = around.before, right = around.after;
#pragma unroll
        for (int at = 0; at < RUN_POINTS; ++at) {
            if (at >= run.count) continue;
            left = merge(left, run.point(at));
            if (gains[at] >= 0) gains[at] += Loss::side_gain(left, around.whole);
        }
#pragma unroll
        for (int at = RUN_POINTS - 1; at >= 0; --at) {
            if (at >= run.count) continue;
            if (gains[at] >= 0) gains[at] += Loss::side_gain(right, around.whole);
            right = merge(right, run.point(at));
        }
    }
};
