// Upper bounds on the gains of both children of a split, in one float32 pass over the high words of
// the prefix sums. A cut is here given by the number of the row's points before it.
#pragma once

#include "rows/sums.cuh"

// Two positions in a row, in one word, so that one shuffle moves both.
struct PackedRange {
    int bits;

    static INLINE PackedRange of(int first, int last) { return {first | last << 16}; }
    INLINE int first() const { return bits & 0xFFFF; }
    INLINE int last() const { return bits >> 16; }
};

struct Split {
    int begin, cut, end;
};

// For a segment that cannot be cut, and for a lane that has no segment.
constexpr int NO_BOUND = -1;

// A segment of the current model. Each lane holds one.
struct QueuedSegment {
    PackedRange segment;
    PackedRange cuts;  // that may be the best, inclusive; once confirmed, the best alone
    int bound;         // the bits of a float: an upper bound on the gain; once confirmed, the gain
    double gain;       // once confirmed
};

// The largest sqrt(gain / size) among `count` cuts from `first`, where `count` is odd.
// That is |left sum - left size * mean| / sqrt(left size * right size). Counted from the middle of
// the segment, both terms stay small, and the product of the sizes is exact.
INLINE float max_score(int begin, int end, int first, int count, int min_length) {
    const int base = high_sum(begin), total = high_sum(end) - base, middle = base + (total >> 1);
    const float size = end - begin, half = 0.5f * size, mean = __fdividef(total, size);
    const float min_product = min_length * (size - min_length);
    float offset = (first - begin) - half, score = 0;
    const auto update = [&](int k) {
        const float from_middle = offset + k;
        const float excess = fmaf(-from_middle, mean, high_sum(first + k) - middle);
        const float product = fmaf(-from_middle, from_middle, half * half);
        // A cut that is not allowed gets a NaN, which fmaxf drops. A branch would cost more.
        score = fmaxf(score, fabsf(excess) * rsqrtf(product >= min_product ? product : -1));
    };
    update(0);
    if (count & 2) {
        update(1), update(2);
        first += 2, offset += 2;
    }
#pragma unroll 1
    for (int fours = count >> 2; fours; --fours, first += 4, offset += 4) {
        update(1), update(2), update(3), update(4);
    }
    return score;
}

struct RootGainBound {
    float upper;
    float error;  // the part of it that does not depend on the gain
};

// An upper bound on the root of the largest gain among the same cuts.
INLINE RootGainBound bound_root_gain(int begin, int end, int first, int count, int min_length) {
    const float size = end - begin;
    const float root_gain = max_score(begin, end, first, count, min_length) * (size * rsqrtf(size));
    // The low words move an excess by less than 1.5, and float32 by less than 2^-22 of the total.
    // Neither grows by more than the root of 2. All other roundings are relative, and below 2^-20.
    const float error = fmaf(fabsf(high_sum(end) - high_sum(begin)), 0x1p-21f, 3.0f);
    return {fmaf(root_gain, 1 + 0x1p-18f, error), error};
}

// For counts below 2^12. The compiler knows no such limit, and would take twice the instructions.
INLINE int divide_by_31(int count) { return count * 4229 >> 17; }

// Lanes with `wants_left` get the left child, and the others the right child.
INLINE QueuedSegment screen_children(Split parent, int min_length, bool wants_left) {
    // The parent's cuts form 31 stretches of `count`. The one that holds the parent's cut gets two
    // lanes, one for each child, and every other gets one.
    const int count = divide_by_31(parent.end - parent.begin + 29) | 1;
    const auto first_cut_of = [&](int lane, bool is_left) {
        return parent.begin + 1 + (lane - !is_left) * count;
    };
    const bool is_left = first_cut_of(lane_id(), true) <= parent.cut;
    int begin = is_left ? parent.begin : parent.cut, end = is_left ? parent.cut : parent.end;
    // A stretch that would pass the end moves back. A cut that is scored twice does no harm.
    const int first = min(first_cut_of(lane_id(), is_left), parent.end + 1 - count);
    const auto [upper, error] = bound_root_gain(begin, end, first, count, min_length);
    const float left_upper = __int_as_float(warp_max(is_left ? __float_as_int(upper) : 0));
    const float right_upper = __int_as_float(warp_max(is_left ? 0 : __float_as_int(upper)));
    // A lane may hold its child's best cut if its upper bound reaches the lower bound on that.
    const float lower = fmaf(is_left ? left_upper : right_upper, 1 - 0x1p-16f, -2 * error);
    const unsigned left_lanes = warp_ballot(is_left);
    const unsigned contenders =
        warp_ballot(upper >= lower) & (wants_left ? left_lanes : ~left_lanes);

    begin = wants_left ? parent.begin : parent.cut, end = wants_left ? parent.cut : parent.end;
    const int first_cut = max(first_cut_of(first_lane(contenders), wants_left), begin + min_length);
    const int last_cut =
        min(first_cut_of(last_lane(contenders) + 1, wants_left) - 1, end - min_length);
    const float highest = wants_left ? left_upper : right_upper;
    const int bound = end - begin >= 2 * min_length ? __float_as_int(highest * highest) : NO_BOUND;
    return {PackedRange::of(begin, end), PackedRange::of(first_cut, last_cut & 0x7FFF), bound, 0};
}
