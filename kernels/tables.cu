// The rest of a path's table under the square loss, from its cuts and gains: a warp for each row.
//
// Means and losses come from the points, since the grid of rows.cu may have too few digits for a
// segment that lies far below the others. Each lane holds one entry of the path.

#include "paths/table.cuh"
#include "rows/input.cuh"
#include "rows/warp.cuh"

// For the whole warp. All lanes get `anchor` and `shifted`, and each its own part of `squares`.
struct Sums {
    double anchor, shifted, squares;

    // About a point of their own, the squares cancel by no more than the number of points.
    INLINE Sums(const Value* row, int begin, int end)
        : anchor(as_double(row[begin])), shifted(0), squares(0) {
        constexpr int BATCH = 4;
#pragma unroll 1
        for (int first = begin; first < end; first += BATCH * LANES) {
            const Value* own = row + (first + lane());
#pragma unroll
            for (int step = 0; step < BATCH * LANES; step += LANES) {
                const double value = lane() + step < end - first ? as_double(own[step]) : anchor;
                shifted += value - anchor;
                squares = fma(value - anchor, value - anchor, squares);
            }
        }
        shifted = warp_sum(shifted);
    }
};

// Between neighbours that differ, or infinity.
INLINE double least_step(const Value* row, int length) {
    // The steps' bits have their order. Less 1, those of 0 wrap round to the greatest.
    unsigned long long least = __double_as_longlong(infinity()) - 1;
#pragma unroll 4
    for (int at = 1 + lane(); at < length; at += LANES) {
        const double step = fabs(as_double(row[at]) - as_double(row[at - 1]));
        const unsigned long long bits = __double_as_longlong(step) - 1;
        least = bits < least ? bits : least;
    }
    const Index top = __double_as_longlong(infinity());
    const double shortfall = warp_max(__longlong_as_double(top - (least + 1)));
    return __longlong_as_double(top - __double_as_longlong(shortfall));
}

extern "C" __global__ void WARP_BOUNDS tabulate_rows(
    ROW_PARAMETERS,
    const Index* numbers,        // (rows), of their sequences; null if they count from 0
    const Index* entry_offsets,  // by sequence; null if each has room for `max_segments`
    Index entries, double* cells,
    Index* models,               // by sequence
    double* least_steps) {       // by sequence, or null
    const Index own_row = blockIdx.x, number = numbers ? numbers[own_row] : own_row;
    const int made = n_segments[own_row];
    if (lane() == 0) models[number] = made;
    if (made == 0) return;
    const Value* row = values + start_of_row(starts, width, own_row);
    const int length = length_of_row(lengths, width, own_row);
    const bool is_made = lane() < made;
    const int cut = is_made ? ends[own_row * max_segments + lane()] : length;
    const double gain = is_made ? gains[own_row * max_segments + lane()] : 0;

    // Each earlier cut that falls within what is left of the row is that of an ancestor.
    int begin = 0, end = length, depth = lane() > 0;
#pragma unroll 1
    for (int entry = 1; entry < made - 1; ++entry) {
        const int other = from_lane(cut, entry);
        if (entry >= lane() || other <= begin || other >= end) continue;
        begin = other < cut ? other : begin;
        end = other < cut ? end : other;
        ++depth;
    }

    // Each segment is summed on its own, so that no bit of its mean depends on later cuts.
    double left_mean = 0, right_mean = 0, squares = 0, explained = 0;
#pragma unroll 1
    for (int slot = 0; slot < 2 * made; ++slot) {
        const int entry = slot / 2, is_right = slot % 2;
        const int first = from_lane(is_right ? cut : begin, entry);
        const int last = from_lane(is_right ? end : cut, entry);
        if (first == last) continue;
        const Sums sums(row, first, last);
        const double shift = sums.shifted / (last - first);
        if (lane() == entry && is_right) right_mean = sums.anchor + shift;
        if (lane() == entry && !is_right) left_mean = sums.anchor + shift;
        if (lanes_where(first < cut && cut < last)) continue;
        squares += sums.squares;
        explained = fma(sums.shifted, shift, explained);
    }
    // From the last model backwards, since the first loss less the gains would cancel.
    double loss = warp_sum(squares) - explained;
#pragma unroll 1
    for (int entry = made - 1; entry > 0; --entry) {
        const double later = from_lane(gain, entry);
        if (lane() < entry) loss += later;
    }
    if (least_steps) {
        const double step = least_step(row, length);
        if (lane() == 0) least_steps[number] = step;
    }

    if (!is_made) return;
    const Index first_entry = entry_offsets ? entry_offsets[number] : number * max_segments;
    const Table table = Table::within(cells, entries, 1, first_entry + lane());
    *table.ends = cut, *table.depths = depth, *table.gains = gain, *table.losses = loss;
    table.sizes[0] = cut - begin, table.sizes[1] = end - cut;
    table.parameters[0] = left_mean, table.parameters[1] = right_mean;
}
