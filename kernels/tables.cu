// Fill the table of paths/table.cuh from the cuts and gains of rows.cu, under the square loss.
//
// A warp takes a row, and lane k holds entry k of its path. Means and losses come from the points,
// since the fixed point of rows.cu may have too few digits for a segment of much smaller values.

#include "paths/table.cuh"
#include "rows/points.cuh"

extern "C" __global__ void WARP_BOUNDS tabulate_rows(
    ROW_PARAMETERS,
    const Index* sequence_ids,   // (rows), the sequence that each is; null if row k is sequence k
    const Index* entry_offsets,  // by sequence; null if each has `max_segments` entries
    Index entries, double* cells,
    Index* model_counts,        // by sequence
    double* min_differences) {  // by sequence, or null
    const Index row_id = blockIdx.x, sequence_id = sequence_ids ? sequence_ids[row_id] : row_id;
    const int models = n_segments[row_id];
    if (lane_id() == 0) model_counts[sequence_id] = models;
    if (models == 0) return;
    const Value* row = values + start_of_row(starts, width, row_id);
    const int length = length_of_row(lengths, width, row_id);
    const bool has_entry = lane_id() < models;
    const int cut = has_entry ? ends[row_id * max_segments + lane_id()] : length;
    const double gain = has_entry ? gains[row_id * max_segments + lane_id()] : 0;

    // Find the segment that this lane's cut split, by narrowing the row at each earlier cut inside.
    int begin = 0, end = length, depth = lane_id() > 0;
#pragma unroll 1
    for (int entry = 1; entry < models - 1; ++entry) {
        const int other = shuffle(cut, entry);
        if (entry >= lane_id() || other <= begin || other >= end) continue;
        begin = other < cut ? other : begin;
        end = other < cut ? end : other;
        ++depth;
    }

    // Each segment is summed on its own, so that no bit of its mean depends on later cuts.
    double left_mean = 0, right_mean = 0, squares = 0, explained = 0;
#pragma unroll 1
    for (int slot = 0; slot < 2 * models; ++slot) {
        const int entry = slot / 2, is_right = slot % 2;
        const int first = shuffle(is_right ? cut : begin, entry);
        const int last = shuffle(is_right ? end : cut, entry);
        if (first == last) continue;
        const ShiftedSums sums(row, first, last);
        const double shift = sums.shifted / (last - first);
        if (lane_id() == entry && is_right) right_mean = sums.anchor + shift;
        if (lane_id() == entry && !is_right) left_mean = sums.anchor + shift;
        // Only the segments that no cut splits add to the last model's loss.
        if (warp_ballot(first < cut && cut < last)) continue;
        squares += sums.squares;
        explained = fma(sums.shifted, shift, explained);
    }
    // From the last model backwards, since the first loss less the gains would cancel.
    double loss = warp_sum(squares) - explained;
#pragma unroll 1
    for (int entry = models - 1; entry > 0; --entry) {
        const double later_gain = shuffle(gain, entry);
        if (lane_id() < entry) loss += later_gain;
    }
    if (min_differences) {
        const double difference = min_difference(row, length);
        if (lane_id() == 0) min_differences[sequence_id] = difference;
    }

    if (!has_entry) return;
    const Index first_entry =
        entry_offsets ? entry_offsets[sequence_id] : sequence_id * max_segments;
    const Table table = Table::view(cells, entries, 1, first_entry + lane_id());
    *table.ends = cut, *table.depths = depth, *table.gains = gain, *table.losses = loss;
    table.sizes[0] = cut - begin, table.sizes[1] = end - cut;
    table.parameters[0] = left_mean, table.parameters[1] = right_mean;
}
