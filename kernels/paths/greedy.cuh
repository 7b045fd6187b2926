// The paper's loop on the sequence of a block, until its path ends or its budget is spent.
#pragma once

#include "paths/scan.cuh"
#include "paths/lookahead.cuh"

// A split takes time however few its candidates, so a block also stops after this many.
constexpr int LAUNCH_SPLITS = 1 << 15;

struct Control {
    Criterion criterion;
    Index budget;
    int ceiling;  // under a penalty, the length at which the path is judged next
    bool is_finished;
};

__shared__ Control control;

// Fit a new segment, and put its best cut in the queue.
INLINE void visit(int slot, Index floor_key) {
    const Span segment = path.segment(slot);
    if (segment.size() == 0) return;
    const ThreadGroup group = ThreadGroup::for_points(segment.size());
    if (!group.has_this_thread()) return;
    const bool is_cut = path.models < path.most_models && segment.size() >= 2 * sequence.shortest;
    double* parameters = path.table.parameters + static_cast<Index>(slot) * Path::width();
    const Cut cut = Scan::visit(group, segment, is_cut, parameters, path.leaf_losses + slot);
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
            // The sides' groups differ, and shuffles with masks that overlap must not run at once.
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
