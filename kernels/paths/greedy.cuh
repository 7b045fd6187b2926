// Binary segmentation of a block's sequence, until its path ends or the launch's budget is spent.
#pragma once

#include "paths/lookahead.cuh"
#include "paths/scan.cuh"

static_assert(!(PENALISED && Loss::TAKES_TIMES), "the lookahead assumes constant levels");

// Even a split with few candidate cuts takes time, so a launch also stops after this many splits.
constexpr int LAUNCH_SPLITS = 1 << 15;

// When the search stops. Only the block's leader writes it.
struct Control {
    Criterion criterion;
    Index budget;      // the candidate cuts, weighted by Scan::COST, left to this launch
    int ceiling;       // under a penalty, the number of models at which select_model runs next
    bool is_finished;  // the path is complete, and needs no further launch
};

__shared__ Control control;

// Fit the new segment in `slot` (see table.cuh), and queue its best cut if the gain_key of that is
// above `floor_key`. The whole block calls it, but only as many threads work as the size needs.
INLINE void add_segment(int slot, Index floor_key) {
    const Span segment = path.segment(slot);
    if (segment.size() == 0) return;  // slot 1: the whole sequence has no sibling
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
// For the whole block. `is_last` says that the path can grow no further.
INLINE void select_model(bool is_last) {
    const Criterion& criterion = control.criterion;
    const int ceiling = control.ceiling;
    const Choice choice = is_block_leader() ? criterion.choose() : Choice{};
    double further_changes = 0;
    __syncthreads();
    if (!is_last && criterion.max_segments() > ceiling) {
        further_changes = affordable_changes<Loss>(criterion, choice.cost);
        // A weak penalty leaves the costs level for long, so a choice of k needs 2k models seen.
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
            // The two segments' thread groups share lanes but may differ in size, and warp shuffles
            // with different masks that overlap must not run at once.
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
        // __syncthreads_or broadcasts the leader's decision, and makes its split visible to all.
    } while (__syncthreads_or(is_block_leader() && !control.is_finished && control.budget > 0));
}
