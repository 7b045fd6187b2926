// The general kernel on padded rows: the input checks and the greedy search, in one launch.
//
// It takes any loss, and the rows that rows.cu hands over. The blocks take the rows in a
// grid-stride loop, so the workspace grows with the number of blocks and not with that of rows.

#include "paths/greedy.cuh"
#include "point_stats.cuh"
#include "rows/input.cuh"

// As in binseg_gpu/_input/faults.py.
constexpr double MIN_WEIGHT = 1e-150, MAX_WEIGHT = 1e150, MIN_LOSS = 1e-290;
constexpr double MAX_DOUBLE = 0x1.fffffffffffffp1023;

// The values that the loss accepts, and whether it squares their deviations.
struct Domain {
    double min, max;
    bool is_integral, is_squared;
};

// Whether the block's sequence passes the checks of its values in binseg_gpu/_input/faults.py.
INLINE bool is_valid(const Domain& domain) {
    const int length = sequence.length;
    double weight = length;
    if (WEIGHTED) {
        const PointStats weights = block_stats(sequence.weights, length, 0);
        weight = weights.sum;
        if (!(weights.min >= MIN_WEIGHT && weight <= MAX_WEIGHT)) return false;
    }
    const double max_magnitude = sqrt(MAX_DOUBLE / 4 / sequence.channels() / fmax(weight, 1.0));
#pragma unroll 1
    for (int channel = 0; channel < sequence.channels(); ++channel) {
        const PointStats stats = block_stats(sequence.channel(channel).values, length, 0);
        const double range = stats.max - stats.min;
        const double deviation = domain.is_squared ? range * range : range;
        const double loss_scale = fmin(weight / length, 1.0) * deviation;
        const bool is_within = stats.min >= fmax(domain.min, -max_magnitude) &&
                               stats.max <= fmin(domain.max, max_magnitude);
        if (!is_within || (range > 0 && loss_scale < MIN_LOSS)) return false;
        if (domain.is_integral && stats.max_fraction > 0) return false;
    }
    return true;
}

// Convert a row of (length, channels) to doubles: one channel after another, then the times 0, 1,
// 2, ... if the loss takes them, and then the weights.
INLINE void copy_points(const Value* row, const double* weights, double* points) {
    const int length = sequence.length, channels = sequence.channels();
    for (int channel = 0; channel < sequence.stored_channels() + WEIGHTED; ++channel) {
        double* copy = points + Index(channel) * length;
        const bool is_time = Loss::TAKES_TIMES && channel == channels;
        for (int i = threadIdx.x; i < length; i += BLOCK_THREADS) {
            const Index source = Index(i) * channels + channel;
            copy[i] = channel < channels ? as_double(row[source]) : is_time ? i : weights[i];
        }
    }
}

#define PADDED_BOUNDS __launch_bounds__(256, 1)

// This launch takes the rows whose lengths are in (min_points, max_points]. For that purpose an
// invalid length, below 1 or above the width, counts as the nearest valid one.
extern "C" __global__ void PADDED_BOUNDS grow_rows(
    ROW_PARAMETERS, Index min_segment_length,
    Index floor_key,  // a split is made only if the key of its gain is above this
    Index min_points, Index max_points, Index rows,
    Index takes_all,  // if not, only the rows that were handed over
    Index channels, const double* weights, Index weight_stride,
    Index is_checked,  // whether the host has checked the rows already
    double min_value, double max_value, Index is_integral, Index deviation_power,  // of the loss
    double* workspace,    // (blocks, block_doubles); null to use dynamic shared memory instead
    Index block_doubles,  // the table, the path's work, the scratch, and the points unless staged
    Index is_staged,      // whether the points go to dynamic shared memory
    Index* first_bad) {   // (blocks): each block's first invalid row, or `rows` if it has none
    const Index stored_channels = channels + Loss::TAKES_TIMES;
    const Index point_doubles = max_points * (stored_channels + WEIGHTED);
    double* cells =
        workspace ? workspace + blockIdx.x * block_doubles : dynamic_shared + point_doubles;
    double* points = is_staged ? dynamic_shared : cells + block_doubles - point_doubles;
    if (is_block_leader()) first_bad[blockIdx.x] = rows;
#pragma unroll 1
    for (Index row_id = blockIdx.x; row_id < rows; row_id += gridDim.x) {
        if (!takes_all && n_segments[row_id] != HANDED_OVER) continue;
        const Index given_length = length_of_row(lengths, width, row_id);
        const int length = given_length < 0 ? 0 : given_length < width ? given_length : width;
        if (max(length, 1) <= min_points || length > max_points) continue;
        // No thread may still be in the previous row, or have yet to read this row's n_segments.
        __syncthreads();
        if (is_block_leader()) {
            const int min_length = min(int(min_segment_length), max(length, 1));
            const int longest_path = max(length / min_length, 1);
            const int models = max_segments < longest_path ? max_segments : longest_path;
            sequence = {points, points + stored_channels * length, length, nullptr,
                        length, int(channels), min_length};
            double* work = cells + models * Table::entry_doubles(Path::width());
            sequence.scratch = work + WORK_DOUBLES * models;
            path = {Table::view(cells, models, Path::width(), 0),
                    {reinterpret_cast<QueuedSplit*>(work + 2 * models), 0}, work, 0, models};
            control = {};
        }
        __syncthreads();
        copy_points(values + start_of_row(starts, width, row_id) * channels,
                    WEIGHTED ? weights + row_id * weight_stride : nullptr, points);
        __syncthreads();
        const Domain domain = {min_value, max_value, is_integral != 0, deviation_power == 2};
        if (is_checked || (0 < given_length && given_length <= width && is_valid(domain))) {
            if (is_block_leader()) path.begin();
            Scan::prepare(ThreadGroup::whole_block(), {0, length});
            // No later launch resumes a path here, so go on whenever `grow` pauses.
            do {
                if (is_block_leader()) control.budget = 1LL << 62;
                __syncthreads();
                grow(floor_key);
            } while (!control.is_finished);
        } else if (is_block_leader() && row_id < first_bad[blockIdx.x]) {
            first_bad[blockIdx.x] = row_id;
        }
        for (Index entry = threadIdx.x; entry < max_segments; entry += BLOCK_THREADS) {
            const bool is_made = entry < path.models;
            ends[row_id * max_segments + entry] = is_made ? path.table.ends[entry] : length;
            gains[row_id * max_segments + entry] = is_made ? path.table.gains[entry] : 0;
        }
        if (is_block_leader()) n_segments[row_id] = path.models;
    }
}
