// The whole greedy loop of a sequence, in one block.
//
// No block reads or writes what another does, so there are no atomics, and a path depends on its
// own sequence alone. A block stops when its budget of candidates is spent, and the next launch
// goes on from there, so that the host can show progress and heed Ctrl-C.

#include "paths/greedy.cuh"

// What lasts between launches. The table has a row for each, and begins as zeros.
enum State { MODELS, FLAGS, WAITING, CEILING };
enum Flag { FINISHED = 1, QUADRATIC = 2 };

// This sequence's column, kept where it takes no register.
__shared__ Index* own_states;

// The plainest kernel is held to 64 registers, with which half of a multiprocessor's warps fit.
// Room for a block of 1,024 asks for that on any card, whatever number of blocks it can hold.
constexpr bool IS_PLAIN =
    !(WEIGHTED || MANY_CHANNELS || HAS_SPREAD || Loss::SUMS_TOTALS || Loss::USES_RANKS);
#define PATH_BOUNDS __launch_bounds__(IS_PLAIN ? 1024 : 256, 1)

// A block for each sequence in `order`.
extern "C" __global__ void PATH_BOUNDS grow_paths(
    const double* values,   // (channels, points)
    const double* weights,  // (points), if WEIGHTED
    Index points, Index channels, Index min_segment_length, Index floor_key, Index sequences,
    const Index* offsets,        // (sequences + 1), of the points
    const Index* entry_offsets,  // (sequences + 1), with room for the longest path of each
    const double* pricing,       // (terms, sequences), if PENALISED
    Index* states,               // (4, sequences)
    double* table, double* work, double* scratch, Index scratch_rows, const Index* order,
    Index budget, Index is_staged) {
    const Index number = order[blockIdx.x];
    if (states[FLAGS * sequences + number] & FINISHED) return;
    const bool is_new = states[MODELS * sequences + number] == 0;
    const auto state = [&](State row) -> Index& { return own_states[row * sequences]; };
    if (is_leader()) {
        own_states = states + number;
        const Index start = offsets[number], first = entry_offsets[number];
        const int length = offsets[number + 1] - start, most = entry_offsets[number + 1] - first;
        sequence = {values + start, WEIGHTED ? weights + start : nullptr, points,
                    scratch + scratch_rows * start, length, static_cast<int>(channels),
                    min_segment_length < length ? static_cast<int>(min_segment_length) : length};
        control = {{PENALISED ? pricing + number : nullptr, sequences}, budget};
        control.ceiling = PENALISED && is_new ? control.criterion.first_ceiling() : state(CEILING);
        double* own_work = work + WORK_DOUBLES * first;
        path = {Table::within(table, entry_offsets[sequences], Path::width(), first),
                {reinterpret_cast<Waiting*>(own_work + 2 * most),
                 static_cast<int>(state(WAITING))},
                own_work, static_cast<int>(state(MODELS)), most};
        if (is_new) path.begin();
    }
    __syncthreads();
    if (is_staged) stage_points();
    __syncthreads();
    if (is_new) Scan::prepare(ThreadGroup::whole_block(), {0, sequence.length});
    grow(floor_key);
    if (!is_leader()) return;
    state(MODELS) = path.models;
    state(FLAGS) = control.is_finished * FINISHED | path.is_quadratic * QUADRATIC;
    state(WAITING) = path.queue.count;
    state(CEILING) = control.ceiling;
}
