// The models that a block has made of its sequence so far.
#pragma once

#include "paths/queue.cuh"
#include "paths/table.cuh"

// The numbers that each model needs beside its entry: a place in the heap, and two leaves' losses.
constexpr int WORK_DOUBLES = sizeof(Waiting) / sizeof(double) + 2;
static_assert(WORK_DOUBLES == 5, "the launch code allocates five numbers");

// As in binseg_gpu/_job_status.py.
INLINE bool is_heading_quadratic(int length, int size, int depth, int most_splits) {
    constexpr int CHECK_DEPTH = 128;
    if (depth % CHECK_DEPTH) return false;
    const float peeled = static_cast<float>(length - size) / depth;
    const float scans = fminf(size / peeled / 2, most_splits - depth);
    return scans > 256 && scans * size > 1e7f;
}

struct Path {
    Table table;
    Queue queue;
    double* leaf_losses;  // by slot; NaN once the segment is split
    int models, most_models;
    bool is_quadratic;

    INLINE Span segment(int slot) const {
        const int start = table.start_of(slot);
        return {start, start + table.sizes[slot]};
    }

    INLINE bool is_leaf(int slot) const { return leaf_losses[slot] == leaf_losses[slot]; }

    // For the leader.
    INLINE void begin() {
        leaf_losses[1] = __longlong_as_double(-1);
        for (int at = 0; at < width(); ++at) table.parameters[width() + at] = 0;
        append(sequence.length, sequence.length, 0, 0, 0);
    }

    // For the leader.
    INLINE void split_next() {
        const Waiting split = queue.pop();
        const Span parent = segment(split.slot);
        const int depth = table.depths[split.slot >> 1] + 1, left = split.left_size;
        leaf_losses[split.slot] = __longlong_as_double(-1);
        append(parent.begin + left, left, parent.size() - left, depth, split.gain);
        const int most_splits = most_models - 1;
        is_quadratic |= is_heading_quadratic(sequence.length, parent.size(), depth, most_splits);
    }

    // For the whole block. The losses run back from the leaves, since the first loss less the
    // gains would cancel.
    INLINE void sum_losses() {
        double loss = 0;
        for (int slot = threadIdx.x; slot < 2 * models; slot += TEAM_THREADS) {
            if (is_leaf(slot)) loss += leaf_losses[slot];
        }
        loss = ThreadGroup::whole_block().sum(loss);
        for (int entry = models - 1; is_leader() && entry >= 0; --entry) {
            table.losses[entry] = loss;
            loss += table.gains[entry];
        }
    }

    static INLINE int width() { return Loss::PARAMETERS * sequence.channels(); }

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

// The leader changes it, and a barrier follows before another thread reads what changed.
__shared__ Path path;
