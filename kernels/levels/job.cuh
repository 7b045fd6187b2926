// The arguments of a launch, the same for every kernel.
//
// A short segment fits in a tile and belongs to one team. A long one takes a block per tile, and
// its tiles form bundles of as many as a block has threads. The host sorts the segments into
// groups: first each long segment as a group of its own, then the short ones by the size of their
// team. Each group has a range of blocks to itself.
#pragma once

#include "moments.cuh"

// A tile among those of its bundle, or a bundle among those of its segment.
struct Link {
    Moments own, before, after;
};

static_assert(sizeof(Moments) == 5 * sizeof(double), "the launch code allocates five numbers");

// Which of `count` ranges, given by where each begins, holds `item`.
INLINE Index range_of(Index item, const Index* firsts, Index count) {
    Index low = 0, high = count;
    while (high - low > 1) {
        const Index middle = (low + high) / 2;
        if (firsts[middle] <= item) {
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

    const Index* starts;         // (segments)
    const Index* sizes;          // (segments)
    const Index* order;          // (segments), group after group
    const Index* first_places;   // (groups + 1), where each group begins in `order`
    const Index* first_blocks;   // (groups + 1)
    const Index* first_bundles;  // (long_segments + 1)
    const Index* levels;         // (groups), of each group's teams
    Index groups, long_segments;

    // The long segments' tiles are numbered like the blocks that hold them.
    double* tile_links;    // (channels, tiles) of Link
    double* bundle_links;  // (channels, bundles) of Link
    double* wholes;        // (channels, long_segments) of Moments
    double* tile_gains;    // (tiles), the greatest in each
    double* tile_ranks;    // (tiles), of the cut that would win if that were the segment's best
    double* results;       // a row per segment

    INLINE Link* tiles(Index channel) const {
        return reinterpret_cast<Link*>(tile_links) + channel * first_blocks[long_segments];
    }

    INLINE Link* bundles(Index channel) const {
        return reinterpret_cast<Link*>(bundle_links) + channel * first_bundles[long_segments];
    }

    INLINE Moments& whole(Index channel, Index group) const {
        return reinterpret_cast<Moments*>(wholes)[channel * long_segments + group];
    }
};

// Arrays are passed one by one, so that CuPy resolves their addresses.
#define JOB_PARAMETERS                                                                          \
    const double *values, const double *weights, Index points, Index channels,                  \
        Index min_segment_length, const Index *starts, const Index *sizes, const Index *order,  \
        const Index *first_places, const Index *first_blocks, const Index *first_bundles,       \
        const Index *levels, Index groups, Index long_segments, double *tile_links,             \
        double *bundle_links, double *wholes, double *tile_gains, double *tile_ranks,           \
        double *results

#define JOB_FROM_PARAMETERS                                                                     \
    Job{values, weights, points, channels, min_segment_length, starts, sizes, order,            \
        first_places, first_blocks, first_bundles, levels, groups, long_segments, tile_links,   \
        bundle_links, wholes, tile_gains, tile_ranks, results}
