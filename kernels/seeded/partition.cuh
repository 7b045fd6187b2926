// The best way to join pieces into segments, as binseg_gpu/_detection/partition.py defines it.
//
// The parts of a segment never lose more than the whole. So their sum stands for its loss, until
// that makes it one of the best. Knot 0 is the sequence's start, and knot k the end of piece k - 1.
#pragma once

#include "seeded/reading.cuh"
#include "seeded/rules.cuh"

constexpr int RING = 16;
static_assert(SPAN < RING && 2 * SLACK < RING, "a ring holds the recent knots, and all states");

// For each recent knot.
struct Rings {
    double totals[RING][RING];  // of the best model up to it, in each state
    double losses[RING];        // from it to the knot in hand, or less than that
    int begun[RING];            // the present segments that begin before it
};

__shared__ Rings rings;

struct Partition {
    double price;
    bool is_counted;  // if so, a state holds the segments that have been gained, from -SLACK

    // Replace the model by the best one that is nearest to `wanted_gain`, and give its total.
    INLINE double run(int wanted_gain) const {
        __syncthreads();
        const int last = search.knots.count;
        if (is_block_leader()) {
            for (int state = 0; state < states(); ++state) {
                rings.totals[0][state] = state == states() / 2 ? 0 : infinity();
            }
            rings.begun[0] = 0;
        }
        for (int knot = 1; knot <= last; ++knot) {
            add_piece(knot);
            for (unsigned known = 1 << 1;;) {
                const int span = settle(knot, known);
                if (!span) break;
                const double loss = loss_of({search.knots.before(knot - span), place(knot)});
                if (is_block_leader()) rings.losses[(knot - span) % RING] = loss;
                known |= 1 << span;
            }
        }
        __syncthreads();
        const int state = nearest_state(last, wanted_gain);
        const double total = rings.totals[last % RING][state];
        if (is_block_leader()) trace_back(last, state);
        __syncthreads();
        return total;
    }

  private:
    INLINE int states() const { return is_counted ? 2 * SLACK + 1 : 1; }
    static INLINE int place(int knot) { return search.knots.before(knot); }

    // A byte for each state: the pieces in the last segment of its best model. The one byte more
    // tells whether a present segment begins with this knot's piece.
    static INLINE unsigned char* spans(int knot) {
        return reinterpret_cast<unsigned char*>(search.words + 2 * (knot - 1));
    }

    INLINE void add_piece(int knot) const {
        const double loss = loss_of(search.knots.segment(knot - 1));
        if (!is_block_leader()) return;
        rings.losses[(knot - 1) % RING] = 0;
        for (int span = 1; span <= min(SPAN, knot); ++span) rings.losses[(knot - span) % RING] += loss;
        const int begun = rings.begun[(knot - 1) % RING];
        const bool begins = begun < search.model.count && search.model.before(begun) == place(knot - 1);
        rings.begun[knot % RING] = begun + begins;
        spans(knot)[RING - 1] = begins;
    }

    INLINE double total_through(int knot, int span, int state) const {
        const int first = (knot - span) % RING, size = place(knot) - place(knot - span);
        if (is_counted) state += rings.begun[knot % RING] - rings.begun[first] - 1;
        if (size < sequence.min_length || state < 0 || state >= states()) return infinity();
        const double before = rings.totals[first][state];
        return before < infinity() ? before + rings.losses[first] : before;
    }

    // Choose each state's span. Give one that ties but is not among the `known` bits, or else 0.
    INLINE int settle(int knot, unsigned known) const {
        __syncthreads();
        int in_doubt = 0;
        for (int state = threadIdx.x; state < states(); state += BLOCK_THREADS) {
            double least = infinity();
            for (int span = 1; span <= min(SPAN, knot); ++span) {
                least = fmin(least, total_through(knot, span, state));
            }
            // A part without a spread has a loss of minus infinity, and so no tolerance.
            const double limit = fmax(least + tolerance(least, price), least);
            int longest = 1;
            for (int span = 1; span <= min(SPAN, knot) && least < infinity(); ++span) {
                if (total_through(knot, span, state) > limit) continue;
                longest = span;
                if (!(known >> span & 1)) in_doubt = max(in_doubt, span);
            }
            rings.totals[knot % RING][state] = least + price;
            spans(knot)[state] = longest;
        }
        return ThreadGroup::whole_block().reduce_max(in_doubt);
    }

    INLINE int nearest_state(int last, int wanted_gain) const {
        int nearest = 0, least_miss = sequence.length + 2 * RING;
        for (int state = 0; state < states(); ++state) {
            const int miss = max(state - SLACK - wanted_gain, wanted_gain + SLACK - state);
            if (rings.totals[last % RING][state] < infinity() && miss < least_miss) {
                nearest = state;
                least_miss = miss;
            }
        }
        return nearest;
    }

    INLINE void trace_back(int knot, int state) const {
        int *ends = search.model.at, count = 0;
        while (knot > 0) {
            ends[count++] = place(knot);
            const int first = knot - spans(knot)[state];
            for (state -= is_counted; knot > first; --knot) {
                state += is_counted * spans(knot)[RING - 1];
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
