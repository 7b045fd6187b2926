// The loss and the best cut of any interval, and the block's lists of places.
#pragma once

#include "paths/scan.cuh"

// Places in order. The leader alone changes one, and a barrier follows.
struct Places {
    int* at;
    int count;

    INLINE int before(int number) const { return number ? at[number - 1] : 0; }
    INLINE Span segment(int number) const { return {before(number), at[number]}; }

    // Put a place among the others, near their end, unless it is there.
    INLINE void insert(int place) {
        int number = count;
        while (number && at[number - 1] > place) --number;
        if (before(number) == place) return;
        for (int later = count++; later > number; --later) at[later] = at[later - 1];
        at[number] = place;
    }
};

struct Reading {
    int cut;  // the interval's start if it has none
    double gain, loss;
};

struct Search {
    Places model;        // the ends of its segments
    Places knots;        // the ends of the pieces that a round chooses from
    double* parameters;  // with room for one segment's at each point
    Index* words;        // two for each point
    Reading answer;

    INLINE double* parameters_of(Span span) const {
        return parameters + static_cast<Index>(span.begin) * Loss::PARAMETERS * sequence.channels();
    }
};

__shared__ Search search;

// Only the group's leader gets the loss. Intervals that are read at once must not overlap.
// One copy serves all callers, since each would take as long to compile as a whole kernel.
__device__ __noinline__ Reading read_with(ThreadGroup group, Span span, bool is_cut) {
    double loss = 0;
    Scan::prepare(group, span);
    const Cut cut = Scan::fit_and_cut(group, span, is_cut, search.parameters_of(span), &loss);
    return {span.begin + cut.left_size, cut.gain, loss};
}

// The whole block asks, and gets the answer.
INLINE Reading read_together(Span span, bool is_cut) {
    const ThreadGroup group = ThreadGroup::for_points(span.size());
    __syncthreads();
    if (group.has_this_thread()) {
        const Reading reading = read_with(group, span, is_cut);
        if (is_block_leader()) search.answer = reading;
    }
    __syncthreads();
    return search.answer;
}

INLINE double loss_of(Span span) { return read_together(span, false).loss; }

INLINE int best_cut(Span span) {
    return span.size() < 2 * sequence.min_length ? span.begin : read_together(span, true).cut;
}
