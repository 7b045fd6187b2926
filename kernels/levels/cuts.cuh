// The gains of the cuts after a thread's items, and the choice among a group's cuts.
#pragma once

#include "levels/thread_items.cuh"
#include "losses.cuh"
#include "ties.cuh"

// A scan's row holds the left size, the gain, and the parameters as (PARAMETERS, channels).
INLINE double* scan_row(const Job& job, Index segment) {
    return job.results + segment * (2 + Loss::PARAMETERS * job.channels);
}

INLINE void write_cut(const Job& job, Index segment, const BestGain& best, double priority) {
    double* row = scan_row(job, segment);
    row[0] = left_size_of<Index>(priority, job.sizes[segment]);
    row[1] = best.gain;
}

// Every thread of the block must call the constructor, and each reduction, together.
struct Cuts {
    double gains[ITEMS_PER_THREAD];  // minus infinity where a cut is not allowed
    double noise_floor = 0;

    // Also writes the segment's parameters, which come with the sums at no further cost.
    INLINE Cuts(const Job& job, ThreadItems& items) {
        bool any_channel = false;
#pragma unroll
        for (int i = 0; i < ITEMS_PER_THREAD; ++i) {
            const Index left_size = items.offset + i + 1, min_length = job.min_segment_length;
            gains[i] = left_size >= min_length && items.segment_size - left_size >= min_length
                           ? 0
                           : minus_infinity();
        }
        items.load_weights(job);
#pragma unroll 1
        for (Index channel = 0; channel < job.channels; ++channel) {
            items.load_values(job, channel);
            const ScanResult<Moments> sums = scan_moments(job, items, channel);
            if (items.is_leader()) {
                Loss::fit(sums.aggregate, scan_row(job, items.segment) + 2 + channel, job.channels);
            }
            if (items.segment_size == 0 || !Loss::is_included(sums.aggregate)) continue;
            any_channel = true;
            noise_floor += Loss::noise_floor(sums.aggregate, items.segment_size);
            add_gains(items, sums);
        }
#pragma unroll
        for (int i = 0; i < ITEMS_PER_THREAD; ++i) {
            if (!any_channel) gains[i] = minus_infinity();
        }
    }

    INLINE double reduce_max_gain(const ThreadItems& items) const {
        double max_gain = minus_infinity();
#pragma unroll
        for (int i = 0; i < ITEMS_PER_THREAD; ++i) max_gain = fmax(max_gain, gains[i]);
        return tree_reduce(max_gain, items.log_threads);
    }

    // Among the cuts that tie with `best`. Priorities are held as doubles, so that one reduction
    // serves for them and for gains.
    INLINE double reduce_max_priority(const ThreadItems& items, const BestGain& best) const {
        double max_priority = NO_CUT;
#pragma unroll
        for (int i = 0; i < ITEMS_PER_THREAD; ++i) {
            if (gains[i] >= best.tie_threshold) {
                const double priority = cut_priority(items.offset + i + 1, items.segment_size);
                max_priority = fmax(max_priority, priority);
            }
        }
        return tree_reduce(max_priority, items.log_threads);
    }

  private:
    // The moments of the segment before this thread's items, after them, and in all.
    static INLINE ScanResult<Moments> scan_moments(const Job& job, const ThreadItems& items,
                                                   Index channel) {
        ScanResult<Moments> sums = {};
        if (items.is_long) {
            const Index index = (items.block - job.block_offsets[items.bin]) / BLOCK_THREADS;
            const PartialSums& supertile =
                job.supertiles(channel)[job.supertile_offsets[items.bin] + index];
            const PartialSums& tile = job.tiles(channel)[items.block];
            sums.prefix = merge(supertile.prefix, tile.prefix);
            sums.suffix = merge(supertile.suffix, tile.suffix);
        }
        sums = tree_scan(items.moments(), items.log_threads, sums);
        if (items.is_long) sums.aggregate = job.whole(channel, items.bin);
        return sums;
    }

    INLINE void add_gains(const ThreadItems& items, const ScanResult<Moments>& sums) {
        Moments left = sums.prefix, right = sums.suffix;
#pragma unroll
        for (int i = 0; i < ITEMS_PER_THREAD; ++i) {
            if (i >= items.count) continue;
            left = merge(left, items.point(i));
            if (gains[i] >= 0) gains[i] += Loss::side_gain(left, sums.aggregate);
        }
#pragma unroll
        for (int i = ITEMS_PER_THREAD - 1; i >= 0; --i) {
            if (i >= items.count) continue;
            if (gains[i] >= 0) gains[i] += Loss::side_gain(right, sums.aggregate);
            right = merge(right, items.point(i));
        }
    }
};
