// The arguments of one scan or fit, the same for every kernel.
//
// A short segment fits in a tile and belongs to one team. A long one takes a block per tile.
// The host sorts the segments into groups: first each long segment as a group of its own, then the
// short ones by the size of their team. Each group has a range of blocks to itself.
#pragma once

#include "moments.cuh"

struct Job {
    const double* values;   // (channels, points)
    const double* weights;  // (points), if WEIGHTED
    Index points, channels, min_segment_length;

    const Index* starts;        // (segments)
    const Index* sizes;         // (segments)
    const Index* order;         // (segments), group after group
    const Index* first_places;  // (groups + 1), where each group begins in `order`
    const Index* first_blocks;  // (groups + 1)
    const Index* levels;        // (groups), of each group's teams
    Index groups, long_segments;

    // The long segments' tiles are numbered like the blocks that hold them.
    double* tile_moments;  // (tiles, channels, 3): the tile, all before it, all after it
    double* long_moments;  // (long_segments, channels)
    double* tile_gains;    // (tiles)
    double* results;       // a row per segment

    enum Part { OWN, BEFORE, AFTER };

    INLINE Moments& tile(Index block, Index channel, Part part) const {
        return reinterpret_cast<Moments*>(tile_moments)[(block * channels + channel) * 3 + part];
    }

    INLINE Moments& whole(Index group, Index channel) const {
        return reinterpret_cast<Moments*>(long_moments)[group * channels + channel];
    }

    INLINE Index group_of(Index block) const {
        Index low = 0, high = groups;
        while (high - low > 1) {
            const Index middle = (low + high) / 2;
            if (first_blocks[middle] <= block) {
                low = middle;
            } else {
                high = middle;
            }
        }
        return low;
    }
};

static_assert(sizeof(Moments) == 5 * sizeof(double), "the launch code allocates five numbers");

// Arrays are passed one by one, so that CuPy resolves their addresses.
#define JOB_PARAMETERS                                                                          \
    const double *values, const double *weights, Index points, Index channels,                  \
        Index min_segment_length, const Index *starts, const Index *sizes, const Index *order,  \
        const Index *first_places, const Index *first_blocks, const Index *levels, Index groups, \
        Index long_segments, double *tile_moments, double *long_moments, double *tile_gains,    \
        double *results

#define JOB_FROM_PARAMETERS                                                                 \
    Job{values, weights, points, channels, min_segment_length, starts, sizes, order,        \
        first_places, first_blocks, levels, groups, long_segments, tile_moments, long_moments, \
        tile_gains, results}
