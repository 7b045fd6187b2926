// Close the gaps that paths leave where they end early, so that only models cross the bus.

#include "paths/table.cuh"

template <typename Cell>
INLINE void copy_cells(const Cell* from, Cell* to, Index count) {
    for (Index at = threadIdx.x; at < count; at += TEAM_THREADS) to[at] = from[at];
}

// A block per sequence. Each table comes with the offsets of its sequences.
extern "C" __global__ void pack_paths(double* loose, const Index* loose_offsets, double* packed,
                                      const Index* offsets, Index sequences, Index width) {
    const Index first = offsets[blockIdx.x], models = offsets[blockIdx.x + 1] - first;
    const Table from =
        Table::within(loose, loose_offsets[sequences], width, loose_offsets[blockIdx.x]);
    const Table to = Table::within(packed, offsets[sequences], width, first);
    copy_cells(from.ends, to.ends, models);
    copy_cells(from.sizes, to.sizes, 2 * models);
    copy_cells(from.depths, to.depths, models);
    copy_cells(from.gains, to.gains, models);
    copy_cells(from.losses, to.losses, models);
    copy_cells(from.parameters, to.parameters, 2 * width * models);
}
