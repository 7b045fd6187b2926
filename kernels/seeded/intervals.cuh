// The state of a block's seeded search, and the loss and best cut of any interval.
#pragma once

#include "paths/scan.cuh"

// Sorted positions, each the end of a segment. Only the leader edits a list, before a barrier.
struct PositionList {
    int* ends;
    int count;

    INLINE int before(int number) const { return number ? ends[number - 1] : 0; }
    INLINE Span segment(int number) const { return {before(number), ends[number]}; }

    // Insert in order, unless it is there. The cost grows with the distance from the end.
    INLINE void insert(int position) {
        int number = count;
        while (number && ends[number - 1] > position) --number;
        if (before(number) == position) return;
        for (int later = count++; later > number; --later) ends[later] = ends[later - 1];
        ends[number] = position;
    }
};

struct IntervalResult {
    int cut;  // the interval's start if it has none
    double gain, loss;
};

struct SearchState {
    PositionList model;       // the ends of the current segments
    PositionList candidates;  // the cuts that a round chooses from, and the sequence's end
    double* parameters;       // room for one segment's at each point
    Index* words;             // scratch, two for each point
    bool uses_deviances;      // as in PenaltyParameters
    IntervalResult answer;    // broadcasts the leader's result to the block

    INLINE double* parameters_of(Span span) const {
        return parameters + static_cast<Index>(span.begin) * Loss::PARAMETERS * sequence.channels();
    }
};

__shared__ SearchState search;

// Only the group's leader gets the loss. Intervals that are evaluated at once must not overlap.
// It is not inlined, since each copy would take as long to compile as a whole kernel.
__device__ __noinline__ IntervalResult evaluate_in_group(ThreadGroup group, Span span,
                                                         bool wants_cut) {
    double loss = 0;
    Scan::prepare(group, span);
    const Cut cut = Scan::fit_and_cut(group, span, wants_cut, search.parameters_of(span), &loss);
    return {span.begin + cut.left_size, cut.gain, loss};
}

// Every thread of the block must call this, and every thread gets the result.
INLINE IntervalResult evaluate_in_block(Span span, bool wants_cut) {
    const ThreadGroup group = ThreadGroup::for_points(span.size());
    __syncthreads();
    if (group.has_this_thread()) {
        const IntervalResult result = evaluate_in_group(group, span, wants_cut);
        if (is_block_leader()) search.answer = result;
    }
    __syncthreads();
    return search.answer;
}

// The loss of counts less that of the saturated model, at the rates that were fitted to `span`.
__device__ __noinline__ double deviance_of(Span span) {
    double sum = 0;
    for (int channel = 0; channel < sequence.channels(); ++channel) {
        const Points points = sequence.channel(channel);
        const double rate = search.parameters_of(span)[channel];
        for (int i = span.begin + threadIdx.x; i < span.end; i += BLOCK_THREADS) {
            const double value = points.values[i];
            sum += points.weight(i) * Poisson::deviance(value, rate, value - rate);
        }
    }
    return ThreadGroup::whole_block().sum(sum);
}

template <typename>
constexpr bool HAS_DEVIANCE_FORM = false;
template <>
constexpr bool HAS_DEVIANCE_FORM<Poisson> = true;

INLINE double loss_of(Span span) {
    const double loss = evaluate_in_block(span, false).loss;
    return HAS_DEVIANCE_FORM<Loss> && search.uses_deviances ? deviance_of(span) : loss;
}

INLINE int best_cut(Span span) {
    return span.size() < 2 * sequence.min_length ? span.begin : evaluate_in_block(span, true).cut;
}
