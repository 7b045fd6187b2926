// The sequence that a block works on, and the choice of a segment's best cut from its gains.
// Positions count from the start of the sequence, and fit in an int. "The cut at i" is the one
// between the points i and i + 1.
#pragma once

#include "losses.cuh"
#include "thread_group.cuh"
#include "ties.cuh"

constexpr bool HAS_SPREAD = Loss::PARAMETERS == 2 && !Loss::TAKES_TIMES;

// One channel of the sequence.
struct Points {
    const double* values;
    const double* weights;

    INLINE double weight(int i) const { return WEIGHTED ? weights[i] : 1.0; }
};

struct Sequence {
    const double* values;  // in shared memory if they fit
    const double* weights;
    Index channel_stride;
    double* scratch;  // rows as long as the sequence, which last from one launch to the next
    int length, channel_count;
    int min_length;  // of a segment

    INLINE int channels() const { return MANY_CHANNELS ? channel_count : 1; }
    // With the times, which follow the last channel if the loss takes them.
    INLINE int stored_channels() const { return channels() + Loss::TAKES_TIMES; }
    INLINE Points channel(int index) const { return {values + index * channel_stride, weights}; }
    INLINE double* scratch_row(int row) const { return scratch + static_cast<Index>(row) * length; }

    // The gain of the cut at each point. A thread touches only those of its own items.
    INLINE double* gains() const { return scratch_row(0); }

    // The cuts that leave `min_length` points on each side.
    INLINE Span allowed_cuts(Span segment) const {
        return {segment.begin + min_length - 1, segment.end - min_length};
    }
};

// State that is the same for all threads is kept in shared memory, where it takes no registers.
__shared__ Sequence sequence;

INLINE bool contains(Span span, int i) { return span.begin <= i && i < span.end; }

struct Cut {
    int left_size;  // 0 if there is none
    double gain;
};

// Set this thread's gains to 0, or to minus infinity where no cut is allowed.
INLINE void init_gains(Span segment, Span items) {
    const Span cuts = sequence.allowed_cuts(segment);
    double* gains = sequence.gains();
    for (int i = items.begin; i < items.end; ++i) {
        gains[i] = contains(cuts, i) ? 0 : minus_infinity();
    }
}

// The argmax of the segment's gains, under the tie rule. Every thread of the group gets it.
INLINE Cut choose_cut(ThreadGroup group, Span segment, Span items, double noise_floor) {
    const double* gains = sequence.gains();
    double max_gain = minus_infinity();
    for (int i = items.begin; i < items.end; ++i) max_gain = fmax(max_gain, gains[i]);
    const BestGain best(group.reduce_max(max_gain), noise_floor);
    int max_priority = NO_CUT;
    for (int i = items.begin; i < items.end; ++i) {
        const int priority = cut_priority(i + 1 - segment.begin, segment.size());
        if (gains[i] >= best.tie_threshold) max_priority = max(max_priority, priority);
    }
    return {left_size_of(group.reduce_max(max_priority), segment.size()), best.gain};
}
