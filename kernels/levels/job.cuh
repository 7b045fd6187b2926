// The arguments of a launch, the same for every kernel of segments.cu.
//
// A tile is the BLOCK_THREADS * ITEMS_PER_THREAD points that a block can hold. A short segment fits
// in a tile, and gets one group of threads. A long one gets a block for each of its tiles, and each
// BLOCK_THREADS of those form a supertile, so that their prefix sums take two passes.
//
// The host sorts the segments into bins: first each long segment in a bin by itself, then the short
// ones by the size of their group. Each bin has a range of blocks to itself.
#pragma once

#include "moments.cuh"

// Of a tile within its supertile, or of a supertile within its segment.
struct PartialSums {
    Moments sum, prefix, suffix;
};

static_assert(sizeof(Moments) == 5 * sizeof(double), "the launch code allocates five numbers");

// Binary search: which of `count` consecutive ranges, which begin at `offsets`, holds `index`.
INLINE Index find_range(Index index, const Index* offsets, Index count) {
    Index low = 0, high = count;
    while (high - low > 1) {
        const Index middle = (low + high) / 2;
        if (offsets[middle] <= index) {
            low = middle;
        } else {
            high = middle;
        }
    }
    return low;
}

struct Job {
    const double* values;   // (channels, points)
    const double* weights;  // (points), if WEIGHTED
    Index points, channels, min_segment_length;

    const Index* starts;             // (segments)
    const Index* sizes;              // (segments)
    const Index* order;              // (segments), bin after bin
    const Index* bin_offsets;        // (bins + 1), where each bin begins in `order`
    const Index* block_offsets;      // (bins + 1), the first block of each
    const Index* supertile_offsets;  // (long_segments + 1), the first supertile of each
    const Index* log_threads;        // (bins), of each bin's groups
    Index bins, long_segments;

    // The long segments' tiles are numbered like the blocks that hold them.
    double* tile_sums;        // (channels, tiles) of PartialSums
    double* supertile_sums;   // (channels, supertiles) of PartialSums
    double* segment_sums;     // (channels, long_segments) of Moments
    double* tile_gains;       // (tiles), the largest in each
    double* tile_priorities;  // (tiles), of the cut that wins if that gain is the segment's best
    double* results;          // a row for each segment

    INLINE PartialSums* tiles(Index channel) const {
        return reinterpret_cast<PartialSums*>(tile_sums) + channel * block_offsets[long_segments];
    }

    INLINE PartialSums* supertiles(Index channel) const {
        return reinterpret_cast<PartialSums*>(supertile_sums) +
               channel * supertile_offsets[long_segments];
    }

    // Of the long segment in this bin.
    INLINE Moments& whole(Index channel, Index bin) const {
        return reinterpret_cast<Moments*>(segment_sums)[channel * long_segments + bin];
    }
};

// Arrays are passed one by one, so that CuPy resolves their addresses.
#define JOB_PARAMETERS                                                                          \
    const double *values, const double *weights, Index points, Index channels,                  \
        Index min_segment_length, const Index *starts, const Index *sizes, const Index *order,  \
        const Index *bin_offsets, const Index *block_offsets, const Index *supertile_offsets,   \
        const Index *log_threads, Index bins, Index long_segments, double *tile_sums,           \
        double *supertile_sums, double *segment_sums, double *tile_gains,                       \
        double *tile_priorities, double *results

#define JOB_FROM_PARAMETERS                                                                     \
    Job{values, weights, points, channels, min_segment_length, starts, sizes, order,            \
        bin_offsets, block_offsets, supertile_offsets, log_threads, bins, long_segments,        \
        tile_sums, supertile_sums, segment_sums, tile_gains, tile_priorities, results}
