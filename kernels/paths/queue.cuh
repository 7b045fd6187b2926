// The priority queue of candidate splits: a binary heap, which only the block's leader uses.
#pragma once

#include "paths/sequence.cuh"

// The launch code gives a block no sequence of 2^POSITION_BITS points or more.
constexpr int POSITION_BITS = 20;

// A segment of the current model, with its best cut.
struct QueuedSplit {
    double gain;
    Index tie_order;  // of splits with equal gain keys, the smallest goes first
    int slot, left_size;

    // Ties go to the fewest candidate cuts in the children, then the most even, then the leftmost.
    static INLINE QueuedSplit of(int slot, Span segment, Cut cut) {
        const int left = cut.left_size, right = segment.size() - left;
        const int max_uncuttable = 2 * sequence.min_length - 1;
        const Index candidates = max(left - max_uncuttable, 0) + max(right - max_uncuttable, 0);
        const Index unevenness = (1 << POSITION_BITS) - 1 - min(left, right);
        const Index order =
            (candidates << POSITION_BITS | unevenness) << POSITION_BITS | segment.begin;
        return {cut.gain, order, slot, left};
    }

    INLINE bool precedes(const QueuedSplit& other) const {
        const Index key = gain_key(gain), other_key = gain_key(other.gain);
        return key != other_key ? key > other_key : tie_order < other.tie_order;
    }
};

struct Queue {
    QueuedSplit* heap;
    int count;

    INLINE void push(const QueuedSplit& split) { sift_up(count++, split); }

    // Bottom-up deletion: the hole at the root sinks to a leaf, and the last split rises from it.
    INLINE QueuedSplit pop() {
        const QueuedSplit top = heap[0];
        const int last = --count;
        int hole = 0;
        for (int child = 1; child < last; child = 2 * hole + 1) {
            child += heap[child + 1].precedes(heap[child]);
            heap[hole] = heap[child];
            hole = child;
        }
        if (hole < last) sift_up(hole, heap[last]);
        return top;
    }

  private:
    INLINE void sift_up(int hole, QueuedSplit split) {
        for (; hole && split.precedes(heap[(hole - 1) / 2]); hole = (hole - 1) / 2) {
            heap[hole] = heap[(hole - 1) / 2];
        }
        heap[hole] = split;
    }
};
