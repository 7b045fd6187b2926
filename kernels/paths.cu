// The general kernel on a ragged batch: the whole greedy search of a sequence, in one block.
//
// No block reads or writes what another does, so there are no atomics, and a path depends on its
// own sequence alone. A block stops when its budget of candidate cuts is spent, and the next launch
// resumes from there, so that the host can show progress and respond to Ctrl-C.

#include "paths/greedy.cuh"

// The rows of `states`, which carries a path from one launch to the next and begins as zeros.
enum State { MODELS, FLAGS, QUEUED, CEILING };
enum Flag { FINISHED = 1, QUADRATIC = 2 };

// This sequence's column of `states`. The pointer is shared so that it takes no register.
__shared__ Index* state_column;

// The plainest variant is held to 64 registers, which gives an occupancy of a half. A launch bound
// of 1,024 threads asks for that on any card, whatever number of blocks it can hold.
constexpr bool IS_PLAIN = !(WEIGHTED || MANY_CHANNELS || HAS_SPREAD || Loss::SUMS_TOTALS ||
                            Loss::USES_RANKS || Loss::TAKES_TIMES);
#define PATH_BOUNDS __launch_bounds__(IS_PLAIN ? 1024 : 256, 1)

// A block for each sequence in `order`.
extern "C" __global__ void PATH_BOUNDS grow_paths(
    const double* values,   // (channels, points), and then a row of times if the loss takes them
    const double* weights,  // (points), if WEIGHTED
    Index points, Index channels, Index min_segment_length,
    Index floor_key,  // a split is made only if the key of its gain is above this
    Index sequences,
    const Index* offsets,              // (sequences + 1), of the points
    const Index* entry_offsets,        // (sequences + 1), with room for the longest path of each
    const double* penalty_parameters,  // (parameters of Criterion, sequences), if PENALISED
    Index* states,                     // (4, sequences)
    double* table,                     // the cells of a Table
    double* work,                      // WORK_DOUBLES for each entry
    double* scratch,                   // `scratch_rows` for each point
    Index scratch_rows, const Index* order,
    Index budget,       // of candidate cuts, for each block
    Index is_staged) {  // whether the points are to be copied to dynamic shared memory
    const Index sequence_id = order[blockIdx.x];
    if (states[FLAGS * sequences + sequence_id] & FINISHED) return;
    const bool is_new = states[MODELS * sequences + sequence_id] == 0;
    const auto state = [&](State row) -> Index& { return state_column[row * sequences]; };
    if (is_block_leader()) {
        state_column = states + sequence_id;
        const Index start = offsets[sequence_id], first = entry_offsets[sequence_id];
        const int length = offsets[sequence_id + 1] - start;
        const int max_models = entry_offsets[sequence_id + 1] - first;
        sequence = {values + start, WEIGHTED ? weights + start : nullptr, points,
                    scratch + scratch_rows * start, length, static_cast<int>(channels),
                    min_segment_length < length ? static_cast<int>(min_segment_length) : length};
        control = {{PENALISED ? penalty_parameters + sequence_id : nullptr, sequences}, budget};
        control.ceiling = PENALISED && is_new ? control.criterion.first_ceiling() : state(CEILING);
        double* path_work = work + WORK_DOUBLES * first;
        path = {Table::view(table, entry_offsets[sequences], Path::width(), first),
                {reinterpret_cast<QueuedSplit*>(path_work + 2 * max_models),
                 static_cast<int>(state(QUEUED))},
                path_work, static_cast<int>(state(MODELS)), max_models};
        if (is_new) path.begin();
    }
    __syncthreads();
    if (is_staged) stage_points();
    __syncthreads();
    if (is_new) Scan::prepare(ThreadGroup::whole_block(), {0, sequence.length});
    grow(floor_key);
    if (!is_block_leader()) return;
    state(MODELS) = path.models;
    state(FLAGS) = control.is_finished * FINISHED | path.is_quadratic * QUADRATIC;
    state(QUEUED) = path.queue.count;
    state(CEILING) = control.ceiling;
}
