// The whole greedy loop of a sequence, in one block.
//
// No block reads or writes what another does, so there are no atomics, and a path depends on its
// own sequence alone. A block stops when its budget of candidates is spent, and the next launch
// goes on from there, so that the host can show progress and heed Ctrl-C.

#include "paths/scan.cuh"
#include "paths/lookahead.cuh"

// What lasts between launches. The table has a row for each, and begins as zeros.
enum State { MODELS, FLAGS, WAITING, CEILING };
enum Flag { FINISHED = 1, QUADRATIC = 2 };

// A split takes time however few its candidates, so a block also stops after this many.
constexpr int LAUNCH_SPLITS = 1 << 15;

struct Control {
    Index* states;  // this sequence's column
    Criterion criterion;
    Index budget;
    int ceiling;  // under a penalty, the length at which the path is judged next
    bool is_finished;

    INLINE Index& state(State row) const { return states[row * criterion.sequences]; }
};

__shared__ Control control;

// Fit a new segment, and put its best cut in the queue.
INLINE void visit(int slot, Index floor_key) {
    const Span segment = path.segment(slot);
    if (segment.size() == 0) return;
    const Crew crew = Crew::for_points(segment.size());
    if (!crew.has_this_thread()) return;
    const bool is_cut = path.models < path.most_models && segment.size() >= 2 * sequence.shortest;
    double* parameters = path.table.parameters + static_cast<Index>(slot) * Path::width();
    const Cut cut = Scan::visit(crew, segment, is_cut, parameters, path.leaf_losses + slot);
    if (!is_leader()) return;
    control.budget -= Scan::COST * segment.size() * static_cast<Index>(sequence.channels());
    if (cut.left_size && key_of(cut.gain) > floor_key) {
        path.queue.push(Waiting::of(slot, segment, cut));
    }
}

// Cut the path back to the model that the penalty selects, or else raise its ceiling, by the
// steps of binseg_gpu/_run/penalised.py.
INLINE void judge(bool is_last) {
    const Criterion& criterion = control.criterion;
    const int ceiling = control.ceiling;
    const Choice choice = is_leader() ? criterion.choose() : Choice{};
    double doubts = 0;
    __syncthreads();
    if (!is_last && criterion.most_segments() > ceiling) {
        doubts = changes_in_doubt<Loss>(criterion, choice.cost);
        doubts = fmax(doubts, 2.0 * choice.models - ceiling);
    }
    __syncthreads();
    if (!is_leader()) return;
    control.is_finished = doubts <= 0;
    control.ceiling = ceiling * (ceiling + doubts <= 4 * ceiling ? 4 : 16);
    if (control.is_finished) path.models = choice.models;
}

INLINE void grow(Index floor_key) {
    do {
#pragma unroll 1
        for (int side = 0; side < 2; ++side) {
            visit(2 * path.models - 2 + side, floor_key);
            // The sides' crews differ, and shuffles with masks that overlap must not run at once.
            __syncthreads();
        }
        const bool is_last = path.models == path.most_models || path.queue.count == 0;
        if (is_last || (PENALISED && path.models == control.ceiling)) {
            path.sum_losses();
            if (PENALISED) {
                judge(is_last);
            } else if (is_leader()) {
                control.is_finished = true;
            }
        }
        __syncthreads();
        if (is_leader() && !control.is_finished) {
            path.split_next();
            if (path.models % LAUNCH_SPLITS == 0) control.budget = 0;
        }
        // The vote is also the barrier that shows the split to every thread.
    } while (__syncthreads_or(is_leader() && !control.is_finished && control.budget > 0));
}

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
    if (is_leader()) {
        const Index start = offsets[number], first = entry_offsets[number];
        const int length = offsets[number + 1] - start, most = entry_offsets[number + 1] - first;
        sequence = {values + start, WEIGHTED ? weights + start : nullptr, points,
                    scratch + scratch_rows * start, length, static_cast<int>(channels),
                    min_segment_length < length ? static_cast<int>(min_segment_length) : length};
        control = {states + number, {PENALISED ? pricing + number : nullptr, sequences}, budget};
        control.ceiling = PENALISED && is_new ? control.criterion.first_ceiling()
                                              : control.state(CEILING);
        double* own_work = work + WORK_DOUBLES * first;
        path = {Table::within(table, entry_offsets[sequences], Path::width(), first),
                {reinterpret_cast<Waiting*>(own_work + 2 * most),
                 static_cast<int>(control.state(WAITING))},
                own_work, static_cast<int>(control.state(MODELS)), most};
        if (is_new) path.begin();
    }
    __syncthreads();
    if (is_staged) stage_points();
    __syncthreads();
    if (is_new) Scan::prepare(Crew::whole_block(), {0, sequence.length});
    grow(floor_key);
    if (!is_leader()) return;
    control.state(MODELS) = path.models;
    control.state(FLAGS) = control.is_finished * FINISHED | path.is_quadratic * QUADRATIC;
    control.state(WAITING) = path.queue.count;
    control.state(CEILING) = control.ceiling;
}
