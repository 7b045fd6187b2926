// The sequence that a block works on, and what a scan of one of its segments gives.
// Places count from the start of the sequence, and fit in an int.
#pragma once

#include "thread_group.cuh"
#include "losses.cuh"
#include "ties.cuh"

constexpr bool HAS_SPREAD = Loss::PARAMETERS == 2;

// One channel.
struct Points {
    const double* values;
    const double* weights;

    INLINE double weight(int at) const { return WEIGHTED ? weights[at] : 1.0; }
};

struct Sequence {
    const double* values;  // in shared memory if they fit
    const double* weights;
    Index channel_stride;
    double* scratch;  // rows as long as the sequence, which last from one launch to the next
    int length, channel_count, shortest;

    INLINE int channels() const { return MANY_CHANNELS ? channel_count : 1; }
    INLINE Points channel(int number) const { return {values + number * channel_stride, weights}; }
    INLINE double* row(int number) const { return scratch + static_cast<Index>(number) * length; }

    // The gain of the cut after each point. A thread uses those of its own run alone.
    INLINE double* gains() const { return row(0); }

    // The points after which a segment may be cut.
    INLINE Span cuts_of(Span segment) const {
        return {segment.begin + shortest - 1, segment.end - shortest};
    }
};

// What all threads know alike is kept here, where it takes none of their registers.
__shared__ Sequence sequence;

INLINE bool holds(Span span, int at) { return span.begin <= at && at < span.end; }

struct Cut {
    int left_size;  // 0 if there is none
    double gain;
};

// Begin the gains of a run at 0, or at minus infinity where no cut is allowed.
INLINE void open_gains(Span segment, Span run) {
    const Span cuts = sequence.cuts_of(segment);
    double* gains = sequence.gains();
    for (int at = run.begin; at < run.end; ++at) gains[at] = holds(cuts, at) ? 0 : minus_infinity();
}

INLINE Cut choose_cut(ThreadGroup group, Span segment, Span run, double noise) {
    const double* gains = sequence.gains();
    double greatest = minus_infinity();
    for (int at = run.begin; at < run.end; ++at) greatest = fmax(greatest, gains[at]);
    const Best best(group.greatest(greatest), noise);
    int rank = NO_CUT;
    for (int at = run.begin; at < run.end; ++at) {
        const int own = rank_of(at + 1 - segment.begin, segment.size());
        if (gains[at] >= best.threshold) rank = max(rank, own);
    }
    return {left_size_of(group.greatest(rank), segment.size()), best.gain};
}
