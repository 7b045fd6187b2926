// Compact the table of results. Paths that end early leave unused entries, which need not be
// copied to the host.

#include "paths/table.cuh"

template <typename T>
INLINE void block_copy(const T* from, T* to, Index count) {
    for (Index i = threadIdx.x; i < count; i += BLOCK_THREADS) to[i] = from[i];
}

// A block for each sequence. Each table comes with the (sequences + 1) offsets of its entries.
// A sequence may get more entries than it had, which are left for the host to fill.
extern "C" __global__ void pack_paths(double* padded, const Index* padded_offsets, double* packed,
                                      const Index* offsets, Index sequences, Index width) {
    const Index first = offsets[blockIdx.x], wanted = offsets[blockIdx.x + 1] - first;
    const Index held = padded_offsets[blockIdx.x + 1] - padded_offsets[blockIdx.x];
    const Index models = wanted < held ? wanted : held;
    const Table from =
        Table::view(padded, padded_offsets[sequences], width, padded_offsets[blockIdx.x]);
    const Table to = Table::view(packed, offsets[sequences], width, first);
    block_copy(from.ends, to.ends, models);
    block_copy(from.sizes, to.sizes, 2 * models);
    block_copy(from.depths, to.depths, models);
    block_copy(from.gains, to.gains, models);
    block_copy(from.losses, to.losses, models);
    block_copy(from.parameters, to.parameters, 2 * width * models);
}
