// The best of a range of cuts, from the whole 64-bit sums.
#pragma once

#include "rows/screen.cuh"
#include "ties.cuh"

INLINE Index prefix_sum(int at) { return __double_as_longlong(shared_room[at]); }

struct Words {
    double high, low;

    INLINE Words(Index sum) : high(int(sum >> 32)), low(unsigned(sum)) {}
};

struct SummedSegment {
    int begin, size;
    Index base;
    Words total;

    INLINE SummedSegment(Range segment)
        : begin(segment.first()), size(segment.last() - begin), base(prefix_sum(begin)),
          total(prefix_sum(segment.last()) - base) {}

    // size * left sum - left size * total has up to 74 bits, so it is taken in two exact parts.
    INLINE double gain_at(int cut) const {
        const Words sum(prefix_sum(cut) - base);
        const double left = cut - begin, whole = size;
        const double high = fma(sum.high, whole, -total.high * left);
        const double excess = fma(fma(sum.low, whole, -total.low * left), 0x1p-32, high);
        // A division of 0 takes the slow path, which would double the time of a constant stretch.
        return excess == 0 ? 0 : excess * excess / (left * (whole - left) * whole);
    }
};

struct Confirmed {
    int cut;
    double gain;
    bool is_close;  // whether another cut comes within 2^-21 of the gain
};

INLINE Confirmed confirm(const SummedSegment& segment, Range cuts) {
    double own_gain = 0;
    int own_cut = 0, highest = -2, runner_up = -2;
#pragma unroll 1
    for (int cut = cuts.first() + lane(); cut <= cuts.last(); cut += LANES) {
        const double gain = segment.gain_at(cut);
        runner_up = max(runner_up, min(highest, high_word(gain)));
        highest = max(highest, high_word(gain));
        if (gain >= own_gain) own_gain = gain, own_cut = cut;
    }
    const int close = warp_max(highest) - 1;
    const unsigned leaders = lanes_where(highest >= close);
    if (!has_several(leaders) && !lanes_where(runner_up >= close)) {
        const int winner = last_lane(leaders);
        return {from_lane(own_cut, winner), from_lane(own_gain, winner), false};
    }
    const Best best(warp_max(own_gain), 0);
    if (best.gain == 0) return {segment.begin + segment.size / 2, 0, true};
    int rank = NO_CUT;
#pragma unroll 1
    for (int cut = cuts.first() + lane(); cut <= cuts.last(); cut += LANES) {
        if (segment.gain_at(cut) >= best.threshold) {
            rank = max(rank, rank_of(cut - segment.begin, segment.size));
        }
    }
    return {segment.begin + left_size_of(warp_max(rank), segment.size), best.gain, true};
}
