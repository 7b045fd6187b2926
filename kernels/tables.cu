// The rest of a path's table under the square loss, from its cuts and gains: a warp for each row.
//
// Means and losses come from the points, since the grid of rows.cu may have too few digits for a
// segment that lies far below the others. Each lane holds one entry of the path.

#include "paths/table.cuh"
#include "rows/input.cuh"
#include "rows/warp.cuh"

// One of an entry's two segments, summed about its first point.
struct Side {
    int begin, end;
    double anchor, shifted;

    INLINE void add_if_within(const Side& leaf) {
        if (begin > leaf.begin || leaf.end > end) return;
        if (begin == leaf.begin) anchor = leaf.anchor;
        shifted += fma(leaf.anchor - anchor, leaf.end - leaf.begin, leaf.shifted);
    }

    INLINE double mean() const { return end > begin ? anchor + shifted / (end - begin) : 0; }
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
    Side left = {0, cut}, right = {cut, length};
    int depth = lane() > 0;
#pragma unroll 1
    for (int entry = 1; entry < made - 1; ++entry) {
        const int other = from_lane(cut, entry);
        if (entry >= lane() || other <= left.begin || other >= right.end) continue;
        left.begin = other < cut ? other : left.begin;
        right.end = other < cut ? right.end : other;
        ++depth;
    }

    // About a point of their own, the squares of a leaf cancel by no more than its size.
    double squares = 0, explained = 0;
#pragma unroll 1
    for (int begin = 0, end; begin < length; begin = end) {
        end = -warp_max(cut > begin ? -cut : -length);
        const double anchor = as_double(row[begin]);
        double shifted = 0;
#pragma unroll 1
        for (int at = begin + lane(); at < end; at += LANES) {
            const double distance = as_double(row[at]) - anchor;
            shifted += distance;
            squares = fma(distance, distance, squares);
        }
        const Side leaf = {begin, end, anchor, warp_sum(shifted)};
        explained = fma(leaf.shifted, leaf.shifted / (end - begin), explained);
        left.add_if_within(leaf);
        right.add_if_within(leaf);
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
    const Index first = entry_offsets ? entry_offsets[number] : number * max_segments;
    const Table table = Table::within(cells, entries, 1, first + lane());
    *table.ends = cut, *table.depths = depth, *table.gains = gain, *table.losses = loss;
    table.sizes[0] = cut - left.begin, table.sizes[1] = right.end - cut;
    table.parameters[0] = left.mean(), table.parameters[1] = right.mean();
}
