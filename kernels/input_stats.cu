// One look at every point, for the input checks.

#include "extent.cuh"

// A block per piece of a run. `rests` counts from a piece's start to the end of its run.
// `values` is (rows, points), and `extents` is (rows, fields, pieces).
extern "C" __global__ void collect_stats(const double* values, Index rows, Index points,
                                         const Index* starts, const Index* rests, Index pieces,
                                         Index piece_points, double* extents) {
    const Index rest = rests[blockIdx.x];
    const int size = rest < piece_points ? rest : piece_points;
    for (Index row = 0; row < rows; ++row) {
        const Extent whole = extent_of(values + row * points + starts[blockIdx.x], size, rest);
        if (!is_leader()) continue;
        double* cell = extents + 5 * row * pieces + blockIdx.x;
        cell[0] = whole.least;
        cell[pieces] = whole.greatest;
        cell[2 * pieces] = whole.sum;
        cell[3 * pieces] = whole.least_step;
        cell[4 * pieces] = whole.fraction;
    }
}
