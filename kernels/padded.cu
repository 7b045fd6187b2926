// The general kernel on padded rows: the input checks and the greedy loop, with no host in them.
//
// It takes any loss, and the rows that rows.cu hands over. A block goes through many rows, one
// after another, so the workspace is that of the blocks, however many rows there are.

#include "extent.cuh"
#include "paths/greedy.cuh"
#include "rows/input.cuh"

// As in binseg_gpu/_input/faults.py.
constexpr double LEAST_WEIGHT = 1e-150, MOST_WEIGHT = 1e150, LEAST_LOSS = 1e-290;
constexpr double GREATEST_DOUBLE = 0x1.fffffffffffffp1023;

// What the loss takes.
struct Domain {
    double least, most;
    bool is_integral, is_squared;
};

// Whether `value_faults` would find nothing in the block's sequence.
INLINE bool is_sound(const Domain& domain) {
    const int length = sequence.length;
    double weight = length;
    if (WEIGHTED) {
        const Extent weights = extent_of(sequence.weights, length, 0);
        weight = weights.sum;
        if (!(weights.least >= LEAST_WEIGHT && weight <= MOST_WEIGHT)) return false;
    }
    const double largest = sqrt(GREATEST_DOUBLE / 4 / sequence.channels() / fmax(weight, 1.0));
#pragma unroll 1
    for (int channel = 0; channel < sequence.channels(); ++channel) {
        const Extent own = extent_of(sequence.channel(channel).values, length, 0);
        const double range = own.greatest - own.least;
        const double deviation = domain.is_squared ? range * range : range;
        const double scale = fmin(weight / length, 1.0) * deviation;
        const bool is_within = own.least >= fmax(domain.least, -largest) &&
                               own.greatest <= fmin(domain.most, largest);
        if (!is_within || (range > 0 && scale < LEAST_LOSS)) return false;
        if (domain.is_integral && own.fraction > 0) return false;
    }
    return true;
}

// Convert the points, with one channel after another and then the weights.
INLINE void copy_points(const Value* row, const double* weights, double* points) {
    const int length = sequence.length, channels = sequence.channels();
    for (int channel = 0; channel < channels + WEIGHTED; ++channel) {
        double* copy = points + Index(channel) * length;
        for (int at = threadIdx.x; at < length; at += TEAM_THREADS) {
            const Index place = Index(at) * channels + channel;
            copy[at] = channel < channels ? as_double(row[place]) : weights[at];
        }
    }
}

#define PADDED_BOUNDS __launch_bounds__(256, 1)

// The blocks share out the rows whose lengths are over `least_points` and up to `most_points`.
// A length that cannot be, below 1 or over the width, counts as the nearest that can.
extern "C" __global__ void PADDED_BOUNDS grow_rows(
    ROW_PARAMETERS, Index min_segment_length, Index floor_key, Index least_points,
    Index most_points, Index rows, Index takes_all,  // if not, only those that were handed over
    Index channels, const double* weights, Index weight_stride, Index is_checked,
    double least, double most, Index is_integral, Index deviation_power,  // of the loss
    double* workspace,    // (blocks, own_doubles); null if it all lies in shared memory
    Index own_doubles,    // the table, its work, the scratch, and unless they are staged the points
    Index is_staged,
    Index* first_bad) {   // (blocks): a row's number, or `rows` if none is bad
    const Index point_doubles = most_points * (channels + WEIGHTED);
    double* own = workspace ? workspace + blockIdx.x * own_doubles : shared_room + point_doubles;
    double* points = is_staged ? shared_room : own + own_doubles - point_doubles;
    if (is_leader()) first_bad[blockIdx.x] = rows;
#pragma unroll 1
    for (Index number = blockIdx.x; number < rows; number += gridDim.x) {
        if (!takes_all && n_segments[number] != HANDED_OVER) continue;
        const Index given = length_of_row(lengths, width, number);
        const int length = given < 0 ? 0 : given < width ? given : width;
        if (max(length, 1) <= least_points || length > most_points) continue;
        // All threads have now left the row before, and have seen that this one is due.
        __syncthreads();
        if (is_leader()) {
            const int shortest = min(int(min_segment_length), max(length, 1));
            const int longest_path = max(length / shortest, 1);
            const int models = max_segments < longest_path ? max_segments : longest_path;
            sequence = {points, points + channels * length, length, nullptr,
                        length, int(channels), shortest};
            double* work = own + models * Table::entry_doubles(Path::width());
            sequence.scratch = work + WORK_DOUBLES * models;
            path = {Table::within(own, models, Path::width(), 0),
                    {reinterpret_cast<Waiting*>(work + 2 * models), 0}, work, 0, models};
            control = {};
        }
        __syncthreads();
        copy_points(values + start_of_row(starts, width, number) * channels,
                    WEIGHTED ? weights + number * weight_stride : nullptr, points);
        __syncthreads();
        const Domain domain = {least, most, is_integral != 0, deviation_power == 2};
        if (is_checked || (0 < given && given <= width && is_sound(domain))) {
            if (is_leader()) path.begin();
            Scan::prepare(ThreadGroup::whole_block(), {0, length});
            do {
                if (is_leader()) control.budget = 1LL << 62;
                __syncthreads();
                grow(floor_key);
            } while (!control.is_finished);
        } else if (is_leader() && number < first_bad[blockIdx.x]) {
            first_bad[blockIdx.x] = number;
        }
        for (Index entry = threadIdx.x; entry < max_segments; entry += TEAM_THREADS) {
            const bool is_made = entry < path.models;
            ends[number * max_segments + entry] = is_made ? path.table.ends[entry] : length;
            gains[number * max_segments + entry] = is_made ? path.table.gains[entry] : 0;
        }
        if (is_leader()) n_segments[number] = path.models;
    }
}
