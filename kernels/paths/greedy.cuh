// Binary segmentation of a block's sequence, until its path ends or the launch's budget is spent.
#pragma once

#include "paths/lookahead.cuh"
#include "paths/scan.cuh"

// A split takes time however few its candidate cuts, so a launch also stops after this many.
constexpr int LAUNCH_SPLITS = 1 << 15;

struct Control {
    Criterion criterion;
    Index budget;  // the candidate cuts that this launch may still evaluate
    int ceiling;   // under a penalty, the number of models at which select_model runs next
    bool is_finished;
};

__shared__ Control control;

// Fit a new segment, and queue its best cut if the key of the gain is above `floor_key`.
INLINE void add_segment(int slot, Index floor_key) {
    const Span segment = path.segment(slot);
    if (segment.size() == 0) return;
    const ThreadGroup group = ThreadGroup::for_points(segment.size());
    if (!group.has_this_thread()) return;
    const bool wants_cut =
        path.models < path.max_models && segment.size() >= 2 * sequence.min_length;
    double* parameters = path.table.parameters + static_cast<Index>(slot) * Path::width();
    const Cut cut =
        Scan::fit_and_cut(group, segment, wants_cut, parameters, path.leaf_losses + slot);
    if (!is_block_leader()) return;
    control.budget -= Scan::COST * segment.size() * static_cast<Index>(sequence.channels());
    if (cut.left_size && gain_key(cut.gain) > floor_key) {
        path.queue.push(QueuedSplit::of(slot, segment, cut));
    }
}

// Truncate the path at the model that the penalty selects. If a later model might be better, raise
// the ceiling instead, by a factor of 4 or 16, as binseg_gpu/_run/penalised.py does.
INLINE void select_model(bool is_last) {
    const Criterion& criterion = control.criterion;
    const int ceiling = control.ceiling;
    const Choice choice = is_block_leader() ? criterion.choose() : Choice{};
    double further_changes = 0;
    __syncthreads();
    if (!is_last && criterion.max_segments() > ceiling) {
        further_changes = affordable_changes<Loss>(criterion, choice.cost);
        further_changes = fmax(further_changes, 2.0 * choice.models - ceiling);
    }
    __syncthreads();
    if (!is_block_leader()) return;
    control.is_finished = further_changes <= 0;
    control.ceiling = ceiling * (ceiling + further_changes <= 4 * ceiling ? 4 : 16);
    if (control.is_finished) path.models = choice.models;
}

// For the whole block. Each round scans the two newest segments, and makes the best queued split.
INLINE void grow(Index floor_key) {
    do {
#pragma unroll 1
        for (int side = 0; side < 2; ++side) {
            add_segment(2 * path.models - 2 + side, floor_key);
            // The sides' groups differ, and shuffles with masks that overlap must not run at once.
            __syncthreads();
        }
        const bool is_last = path.models == path.max_models || path.queue.count == 0;
        if (is_last || (PENALISED && path.models == control.ceiling)) {
            path.sum_losses();
            if (PENALISED) {
                select_model(is_last);
            } else if (is_block_leader()) {
                control.is_finished = true;
            }
        }
        __syncthreads();
        if (is_block_leader() && !control.is_finished) {
            path.split_next();
            if (path.models % LAUNCH_SPLITS == 0) control.budget = 0;
        }
        // The vote is also the barrier that shows the split to every thread.
    } while (__syncthreads_or(is_block_leader() && !control.is_finished && control.budget > 0));
}
