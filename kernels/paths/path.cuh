// The path of a block's sequence so far: its nested models, each with one more split.
#pragma once

#include "paths/queue.cuh"
#include "paths/table.cuh"

// The workspace of each model beside its entry: an element of the heap, and two segments' losses.
constexpr int WORK_DOUBLES = sizeof(QueuedSplit) / sizeof(double) + 2;
static_assert(WORK_DOUBLES == 5, "the launch code allocates five numbers");

// Whether splits keep peeling short pieces off a long segment, so that the search takes quadratic
// time. binseg_gpu/_job_status.py has the same rule, for the warning.
INLINE bool is_heading_quadratic(int length, int size, int depth, int max_splits) {
    constexpr int CHECK_DEPTH = 128;
    if (depth % CHECK_DEPTH) return false;
    const float peeled = static_cast<float>(length - size) / depth;
    const float scans = fminf(size / peeled / 2, max_splits - depth);
    return scans > 256 && scans * size > 1e7f;
}

struct Path {
    Table table;
    Queue queue;
    double* leaf_losses;  // by slot; NaN (all bits set) once the segment is split
    int models, max_models;
    bool is_quadratic;

    INLINE Span segment(int slot) const {
        const int start = table.start_of(slot);
        return {start, start + table.sizes[slot]};
    }

    INLINE bool is_leaf(int slot) const { return leaf_losses[slot] == leaf_losses[slot]; }

    // Enter the model of one segment. For the block's leader.
    INLINE void begin() {
        leaf_losses[1] = __longlong_as_double(-1);
        for (int i = 0; i < width(); ++i) table.parameters[width() + i] = 0;
        append(sequence.length, sequence.length, 0, 0, 0);
    }

    // Make the best queued split. For the block's leader.
    INLINE void split_next() {
        const QueuedSplit split = queue.pop();
        const Span parent = segment(split.slot);
        const int depth = table.depths[split.slot >> 1] + 1, left = split.left_size;
        leaf_losses[split.slot] = __longlong_as_double(-1);
        append(parent.begin + left, left, parent.size() - left, depth, split.gain);
        const int max_splits = max_models - 1;
        is_quadratic |= is_heading_quadratic(sequence.length, parent.size(), depth, max_splits);
    }

    // Fill in every model's loss, with the whole block. It adds the gains to the last model's loss,
    // since subtracting them from the first model's would cancel.
    INLINE void sum_losses() {
        double loss = 0;
        for (int slot = threadIdx.x; slot < 2 * models; slot += BLOCK_THREADS) {
            if (is_leaf(slot)) loss += leaf_losses[slot];
        }
        loss = ThreadGroup::whole_block().sum(loss);
        for (int entry = models - 1; is_block_leader() && entry >= 0; --entry) {
            table.losses[entry] = loss;
            loss += table.gains[entry];
        }
    }

    // The parameters of one segment.
    static INLINE int width() { return Loss::PARAMETERS * sequence.stored_channels(); }

  private:
    INLINE void append(int end, int left, int right, int depth, double gain) {
        table.ends[models] = end;
        table.sizes[2 * models] = left;
        table.sizes[2 * models + 1] = right;
        table.depths[models] = depth;
        table.gains[models] = gain;
        ++models;
    }
};

// Only the block's leader changes it, and a barrier follows before another thread reads it.
__shared__ Path path;
