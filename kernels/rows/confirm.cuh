// The best of the cuts that screening left, in float64 from all 64 bits of the prefix sums.
#pragma once

#include "rows/screen.cuh"
#include "ties.cuh"

// The other kernels may take a gain below this for rounding error, and set it to 0.
constexpr double NOISE_GAIN = 0x1p-38;

INLINE Index prefix_sum(int i) { return __double_as_longlong(dynamic_shared[i]); }

// A 64-bit sum as two doubles, each of them exact.
struct Words {
    double high, low;

    INLINE Words(Index sum) : high(int(sum >> 32)), low(unsigned(sum)) {}
};

struct SummedSegment {
    int begin, size;
    Index base;  // the prefix sum at `begin`
    Words total;

    INLINE SummedSegment(PackedRange segment)
        : begin(segment.first()), size(segment.last() - begin), base(prefix_sum(begin)),
          total(prefix_sum(segment.last()) - base) {}

    // size * left sum - left size * total has up to 74 bits, so it is taken in two exact parts.
    INLINE double gain_at(int cut) const {
        const Words sum(prefix_sum(cut) - base);
        const double left = cut - begin, whole = size;
        const double high = fma(sum.high, whole, -total.high * left);
        const double excess = fma(fma(sum.low, whole, -total.low * left), 0x1p-32, high);
        // Dividing 0 takes the slow path of division, which would double a constant stretch's time.
        return excess == 0 ? 0 : excess * excess / (left * (whole - left) * whole);
    }
};

struct Confirmed {
    int cut;
    double gain;
    bool is_near_tie;  // whether another cut comes within 2^-21 of the gain
};

// The high words of the gains usually show one clear winner. Otherwise the tie rule decides.
INLINE Confirmed confirm(const SummedSegment& segment, PackedRange cuts) {
    double lane_gain = 0;
    int lane_cut = 0, highest = -2, runner_up = -2;
#pragma unroll 1
    for (int cut = cuts.first() + lane_id(); cut <= cuts.last(); cut += LANES) {
        const double gain = segment.gain_at(cut);
        runner_up = max(runner_up, min(highest, high_word(gain)));
        highest = max(highest, high_word(gain));
        if (gain >= lane_gain) lane_gain = gain, lane_cut = cut;
    }
    const int threshold = warp_max(highest) - 1;
    const unsigned contenders = warp_ballot(highest >= threshold);
    if (!has_several_lanes(contenders) && !warp_ballot(runner_up >= threshold)) {
        const int winner = last_lane(contenders);
        return {shuffle(lane_cut, winner), shuffle(lane_gain, winner), false};
    }
    const BestGain best(warp_max(lane_gain), 0);
    if (best.gain == 0) return {segment.begin + segment.size / 2, 0, true};
    int priority = NO_CUT;
#pragma unroll 1
    for (int cut = cuts.first() + lane_id(); cut <= cuts.last(); cut += LANES) {
        if (segment.gain_at(cut) >= best.tie_threshold) {
            priority = max(priority, cut_priority(cut - segment.begin, segment.size));
        }
    }
    return {segment.begin + left_size_of(warp_max(priority), segment.size), best.gain, true};
}
