// The paper's container: a heap of the splits that wait their turn. The leader alone uses it.
#pragma once

#include "paths/sequence.cuh"

// No count reaches 2^PLACE_BITS. The launch code keeps to that.
constexpr int PLACE_BITS = 20;

struct Waiting {
    double gain;
    Index tie_order;  // of equal keys, the least goes first
    int slot, left_size;

    // First the fewest candidates in the children, then the most even, then the leftmost.
    static INLINE Waiting of(int slot, Span segment, Cut cut) {
        const int left = cut.left_size, right = segment.size() - left;
        const int unsplit = 2 * sequence.shortest - 1;
        const Index candidates = max(left - unsplit, 0) + max(right - unsplit, 0);
        const Index unevenness = (1 << PLACE_BITS) - 1 - min(left, right);
        const Index order = (candidates << PLACE_BITS | unevenness) << PLACE_BITS | segment.begin;
        return {cut.gain, order, slot, left};
    }

    INLINE bool precedes(const Waiting& other) const {
        const Index key = key_of(gain), other_key = key_of(other.gain);
        return key != other_key ? key > other_key : tie_order < other.tie_order;
    }
};

struct Queue {
    Waiting* heap;
    int count;

    INLINE void push(const Waiting& split) { rise(count++, split); }

    // The gap at the top sinks to the bottom, and the last split fills it.
    INLINE Waiting pop() {
        const Waiting top = heap[0];
        const int last = --count;
        int place = 0;
        for (int child = 1; child < last; child = 2 * place + 1) {
            child += heap[child + 1].precedes(heap[child]);
            heap[place] = heap[child];
            place = child;
        }
        if (place < last) rise(place, heap[last]);
        return top;
    }

  private:
    INLINE void rise(int place, Waiting split) {
        for (; place && split.precedes(heap[(place - 1) / 2]); place = (place - 1) / 2) {
            heap[place] = heap[(place - 1) / 2];
        }
        heap[place] = split;
    }
};
