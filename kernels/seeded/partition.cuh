// Optimal partitioning over candidate cuts, as binseg_gpu/_detection/partition.py defines it.
//
// Candidate 0 is the sequence's start, and cell k lies between candidates k and k + 1. Where it can,
// a segment's loss comes from its cells' merged moments, and no point is read twice. Otherwise the
// sum of the cells' losses is a lower bound, and the exact loss is computed only where that bound
// does not rule the segment out.
#pragma once

#include "seeded/intervals.cuh"
#include "seeded/rules.cuh"

constexpr int RING = 16;
static_assert(MAX_SPAN < RING && 2 * MAX_SHIFT < RING, "a ring must hold all spans and states");

// Ring buffers over the recent candidates.
struct Rings {
    double totals[RING][RING];  // the penalised loss of the best model up to it, by state
    double losses[RING];        // the loss from it to the current one, or a lower bound
    Moments moments[RING];      // of the points from it to the current one
    int segments_before[RING];  // the segments of the current model that begin before it
};

__shared__ Rings rings;

struct Partition {
    double penalty;   // with a target, it only sets the tolerance
    bool has_target;  // if so, a state is MAX_SHIFT plus the number of segments added so far

    // Replace the model by the best one, and give its penalised loss. With a target, that is the
    // best of those that come nearest to adding `lacking` segments.
    INLINE double run(int lacking) const {
        __syncthreads();
        const int last = search.candidates.count;
        if (is_block_leader()) {
            for (int state = 0; state < states(); ++state) {
                rings.totals[0][state] = state == states() / 2 ? 0 : infinity();
            }
            rings.segments_before[0] = 0;
        }
        for (int index = 1; index <= last; ++index) {
            // Bit s of `known` is set once the span of s cells has its exact loss.
            unsigned known = add_cell<Loss>(index);
            if (is_block_leader()) count_segments_before(index);
            for (;;) {
                const int span = choose_spans(index, known);
                if (!span) break;
                const double loss = loss_of({position(index - span), position(index)});
                if (is_block_leader()) rings.losses[(index - span) % RING] = loss;
                known |= 1 << span;
            }
        }
        __syncthreads();
        const int state = nearest_state(last, lacking);
        const double total = rings.totals[last % RING][state];
        if (is_block_leader()) trace_back(last, state);
        __syncthreads();
        return total;
    }

  private:
    INLINE int states() const { return has_target ? 2 * MAX_SHIFT + 1 : 1; }
    static INLINE int position(int index) { return search.candidates.before(index); }

    // A byte for each state: the cells in the last segment of its best model. The last byte tells
    // whether a segment of the current model begins with the cell before this candidate.
    static INLINE unsigned char* spans(int index) {
        return reinterpret_cast<unsigned char*>(search.words + 2 * (index - 1));
    }

    // Extend each span by the cell before this candidate, and tell which losses are exact.
    template <typename Loss>
    static INLINE unsigned add_cell(int index) {
        const Span cell = search.candidates.segment(index - 1);
        const int first = 1 + threadIdx.x, last = min(MAX_SPAN, index);
        if constexpr (!Loss::USES_RANKS && !MANY_CHANNELS) {
            if (!(HAS_DEVIANCE_FORM<Loss> && search.uses_deviances)) {
                const Moments added = MeanScan<Loss>::moments(ThreadGroup::whole_block(), cell);
                __syncthreads();
                for (int span = first; span <= last; span += BLOCK_THREADS) {
                    const int slot = (index - span) % RING;
                    const Moments all = span > 1 ? merge(rings.moments[slot], added) : added;
                    rings.moments[slot] = all;
                    rings.losses[slot] = Loss::is_included(all) ? Loss::loss(all) : minus_infinity();
                }
                return ~0u;
            }
        }
        const double loss = loss_of(cell);
        for (int span = first; span <= last; span += BLOCK_THREADS) {
            double& bound = rings.losses[(index - span) % RING];
            bound = span > 1 ? bound + loss : loss;
        }
        return 1 << 1;
    }

    static INLINE void count_segments_before(int index) {
        const int passed = rings.segments_before[(index - 1) % RING];
        const bool begins =
            passed < search.model.count && search.model.before(passed) == position(index - 1);
        rings.segments_before[index % RING] = passed + begins;
        spans(index)[RING - 1] = begins;
    }

    INLINE double total_through(int index, int span, int state) const {
        const int first = (index - span) % RING, size = position(index) - position(index - span);
        if (has_target) {
            state += rings.segments_before[index % RING] - rings.segments_before[first] - 1;
        }
        if (size < sequence.min_length || state < 0 || state >= states()) return infinity();
        const double before = rings.totals[first][state];
        return before < infinity() ? before + rings.losses[first] : before;
    }

    // Choose each state's span. Give a winning span whose loss is still only a bound, or 0.
    INLINE int choose_spans(int index, unsigned known) const {
        __syncthreads();
        // Many states get a thread each. A single one gets a warp, with a lane for each span.
        const ThreadGroup group = {has_target ? 1 : WARP_LANES};
        const int first = 1 + group.thread_rank(), last = min(MAX_SPAN, index);
        const int groups = has_target ? BLOCK_THREADS : WARPS;
        int inexact = 0;
        for (int state = threadIdx.x / group.threads; state < states(); state += groups) {
            double best = infinity();
            for (int span = first; span <= last; span += group.threads) {
                best = fmin(best, total_through(index, span, state));
            }
            best = -group.reduce_max(-best);
            // A part without a spread has a loss of minus infinity, and so no tolerance.
            const double limit = fmax(best + tolerance(best, penalty), best);
            int longest = 1;
            for (int span = first; span <= last && best < infinity(); span += group.threads) {
                if (total_through(index, span, state) > limit) continue;
                longest = span;
                if (!(known >> span & 1)) inexact = max(inexact, span);
            }
            longest = group.reduce_max(longest);
            if (!group.is_leader()) continue;
            rings.totals[index % RING][state] = has_target ? best : best + penalty;
            spans(index)[state] = longest;
        }
        return ThreadGroup::whole_block().reduce_max(inexact);
    }

    INLINE int nearest_state(int last, int lacking) const {
        int nearest = 0, min_miss = sequence.length + 2 * RING;
        for (int state = 0; state < states(); ++state) {
            const int miss = max(state - MAX_SHIFT - lacking, lacking + MAX_SHIFT - state);
            if (rings.totals[last % RING][state] < infinity() && miss < min_miss) {
                nearest = state;
                min_miss = miss;
            }
        }
        return nearest;
    }

    INLINE void trace_back(int index, int state) const {
        int *ends = search.model.ends, count = 0;
        while (index > 0) {
            ends[count++] = position(index);
            const int first = index - spans(index)[state];
            for (state -= has_target; index > first; --index) {
                state += has_target * spans(index)[RING - 1];
            }
        }
        for (int number = 0; number < count / 2; ++number) {
            const int end = ends[number];
            ends[number] = ends[count - 1 - number];
            ends[count - 1 - number] = end;
        }
        search.model.count = count;
    }
};
