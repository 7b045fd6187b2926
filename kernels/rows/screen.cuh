// Upper bounds on the gains of both children of a split, in one pass of float32 over high words.
#pragma once

#include "rows/sums.cuh"

// Two places in a row, in one word, so that one shuffle moves both.
struct Range {
    int bits;

    static INLINE Range of(int first, int last) { return {first | last << 16}; }
    INLINE int first() const { return bits & 0xFFFF; }
    INLINE int last() const { return bits >> 16; }
};

struct Split {
    int begin, cut, end;
};

constexpr int NO_BOUND = -1;

// A segment that waits its turn. Each lane holds one.
struct Waiting {
    Range segment;
    Range cuts;  // that may be the best; once confirmed, that one alone
    int bound;   // the bits of a float that is no less than the gain; once confirmed, the gain
    double gain;
};

// The root of the best gain among `count` cuts from `first`, over the root of the segment's size.
// That is |left sum - left size * mean| / sqrt(left size * right size). Counted from the middle of
// the segment, both terms stay small, and the product of the sizes is exact.
INLINE float screen_run(int begin, int end, int first, int count, int shortest) {
    const int base = high_sum(begin), total = high_sum(end) - base, middle = base + (total >> 1);
    const float size = end - begin, half = 0.5f * size, mean = __fdividef(total, size);
    const float least_sizes = shortest * (size - shortest);
    float offset = (first - begin) - half, score = 0;
    const auto see = [&](int step) {
        const float from_middle = offset + step;
        const float excess = fmaf(-from_middle, mean, high_sum(first + step) - middle);
        const float sizes = fmaf(-from_middle, from_middle, half * half);
        // A cut that is barred gets the root of -1, which fmaxf drops. A branch would cost more.
        score = fmaxf(score, fabsf(excess) * rsqrtf(sizes >= least_sizes ? sizes : -1));
    };
    // The count is odd.
    see(0);
    if (count & 2) {
        see(1), see(2);
        first += 2, offset += 2;
    }
#pragma unroll 1
    for (int fours = count >> 2; fours; --fours, first += 4, offset += 4) {
        see(1), see(2), see(3), see(4);
    }
    return score;
}

// For counts below 2^12. The compiler, which knows no such limit, would take twice the steps.
INLINE int over_31(int count) { return count * 4229 >> 17; }

// Give the left child to the lanes that ask for it, and the right child to the others.
INLINE Waiting screen_children(Split parent, int shortest, bool wants_left) {
    // Each lane takes a run of the parent's cuts, and two lanes take the run that holds its cut.
    const int count = over_31(parent.end - parent.begin + 29) | 1;
    const auto run_start = [&](int lane, bool is_left) {
        return parent.begin + 1 + (lane - !is_left) * count;
    };
    const bool is_left = run_start(lane(), true) <= parent.cut;
    int begin = is_left ? parent.begin : parent.cut, end = is_left ? parent.cut : parent.end;
    // A run that would pass the end moves back. A cut that is seen twice does no harm.
    const int first = min(run_start(lane(), is_left), parent.end + 1 - count);
    const float size = end - begin;
    const float root = screen_run(begin, end, first, count, shortest) * (size * rsqrtf(size));

    // The low words move an excess by less than 1.5, and float32 by less than 2^-22 of the total.
    // Neither grows by more than the root of 2. All other roundings are relative, and below 2^-20.
    const float error = fmaf(fabsf(high_sum(end) - high_sum(begin)), 0x1p-21f, 3.0f);
    const float upper = fmaf(root, 1 + 0x1p-18f, error);
    const float on_left = __int_as_float(warp_max(is_left ? __float_as_int(upper) : 0));
    const float on_right = __int_as_float(warp_max(is_left ? 0 : __float_as_int(upper)));
    const float lower = fmaf(is_left ? on_left : on_right, 1 - 0x1p-16f, -2 * error);
    const unsigned left_lanes = lanes_where(is_left);
    const unsigned in_doubt = lanes_where(upper >= lower) & (wants_left ? left_lanes : ~left_lanes);

    begin = wants_left ? parent.begin : parent.cut, end = wants_left ? parent.cut : parent.end;
    const int first_cut = max(run_start(first_lane(in_doubt), wants_left), begin + shortest);
    const int last_cut = min(run_start(last_lane(in_doubt) + 1, wants_left) - 1, end - shortest);
    const float highest = wants_left ? on_left : on_right;
    const int bound = end - begin >= 2 * shortest ? __float_as_int(highest * highest) : NO_BOUND;
    return {Range::of(begin, end), Range::of(first_cut, last_cut & 0x7FFF), bound, 0};
}
