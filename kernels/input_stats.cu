// One pass over all points, for the input checks. The host combines the tiles of a sequence.

#include "point_stats.cuh"

// A block for each tile, which is up to `tile_points` consecutive points of one sequence.
extern "C" __global__ void collect_stats(
    const double* values,  // (rows, points)
    Index rows, Index points,
    const Index* starts,      // (tiles)
    const Index* remainders,  // (tiles), the points from its start to the end of its sequence
    Index tiles, Index tile_points,
    double* results) {  // (rows, fields of PointStats, tiles)
    const Index remaining = remainders[blockIdx.x];
    const int size = remaining < tile_points ? remaining : tile_points;
    for (Index row = 0; row < rows; ++row) {
        const PointStats stats =
            block_stats(values + row * points + starts[blockIdx.x], size, remaining);
        if (!is_block_leader()) continue;
        double* result = results + 5 * row * tiles + blockIdx.x;
        result[0] = stats.min;
        result[tiles] = stats.max;
        result[2 * tiles] = stats.sum;
        result[3 * tiles] = stats.min_difference;
        result[4 * tiles] = stats.max_fraction;
    }
}
