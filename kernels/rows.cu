// The row kernel: binary segmentation under the square loss, with one warp for each short row.
//
// It takes one channel, no weights, up to 2^11 points and a segment for each lane. It takes a row's
// prefix sums once, in fixed point. It bounds the gain of each new segment in float32 (screening),
// and computes it in float64 (confirming) only if the segment may be split next. A row is handed
// over to padded.cu if it may be invalid, or if rounding to fixed point could change its path.

#include "rows/confirm.cuh"

// Rounding moves a point by up to 0.625 quanta, and so a gain G of n points by a fraction of up to
// 1.25 sqrt(n / G) 2^-32. From these multiples of n on, that is below 2^-34, which is enough to
// report the gain; and below 2^-40, which is enough to decide a tie.
constexpr float PRECISE_GAIN = 0x1p5f, DECISIVE_GAIN = 0x1p17f;
// Gains nearly tie within this many ulps of float32, or this many keys: about 2^-19 of their size.
constexpr int NEAR_TIE_ULPS = 32;
constexpr Index NEAR_TIE_KEYS = 1 << 16;

// The priority queue of segments, with one in the registers of each lane.
struct LaneQueue {
    QueuedSegment entry = {{}, {}, NO_BOUND, 0};
    unsigned confirmed = 0;        // a mask of lanes
    int needs_exact_sums = false;  // whether the path is certain only if no point was rounded

    // The left child takes its parent's lane, and the right child a free one.
    INLINE void push_children(Split parent, int min_length, int parent_lane, int free_lane) {
        const QueuedSegment child = screen_children(parent, min_length, lane_id() == parent_lane);
        if (lane_id() == parent_lane || lane_id() == free_lane) entry = child;
        confirmed &= ~(1u << parent_lane);
    }

    // Confirm from the highest bound down. Return the lanes whose gains are the best or nearly tie
    // with it, which are none if no segment can be cut.
    INLINE unsigned find_contenders() {
        for (;;) {
            const int threshold = max(warp_max(entry.bound) - NEAR_TIE_ULPS, 0);
            const unsigned contenders = warp_ballot(entry.bound >= threshold);
            if (!(contenders & ~confirmed)) return contenders;
            confirm_lane(last_lane(contenders & ~confirmed));
        }
    }

    // The lane with the largest gain key, and of those the first in paths/queue.cuh's order:
    // the fewest candidate cuts in the children, then the most even, then the leftmost.
    INLINE int break_tie(unsigned contenders, int min_length) const {
        // The contenders' keys are close, so their low 32 bits give their differences.
        const unsigned key = gain_key(entry.gain);
        const int relative_key = key - shuffle(key, last_lane(contenders));
        const bool contends = contenders >> lane_id() & 1;
        const bool is_tied = (warp_max(contends ? relative_key : 0) == relative_key) & contends;
        const int begin = entry.segment.first(), max_uncuttable = 2 * min_length - 1;
        const int left = entry.cuts.first() - begin;
        const int right = entry.segment.last() - entry.cuts.first();
        const unsigned candidates = max(left - max_uncuttable, 0) + max(right - max_uncuttable, 0);
        const unsigned order = (candidates << 10 | (1024 - min(left, right))) << 11 | begin;
        const unsigned priority = is_tied ? ~order : 0;
        return last_lane(warp_ballot(priority == warp_max(priority)));
    }

  private:
    // The whole warp confirms the segment of one lane.
    INLINE void confirm_lane(int owner) {
        const SummedSegment segment(PackedRange{shuffle(entry.segment.bits, owner)});
        const Confirmed best = confirm(segment, PackedRange{shuffle(entry.cuts.bits, owner)});
        const float approx_gain = best.gain;
        needs_exact_sums |=
            approx_gain < segment.size * (best.is_near_tie ? DECISIVE_GAIN : PRECISE_GAIN);
        confirmed |= 1u << owner;
        if (lane_id() != owner) return;
        entry = {entry.segment, PackedRange::of(best.cut, best.cut), __float_as_int(approx_gain),
                 best.gain};
    }
};

// A block for each row. Its dynamic shared memory holds the prefix sums of `max_points`.
// A split is made only if the key of its gain is above `floor_key`.
extern "C" __global__ void WARP_BOUNDS split_rows(
    ROW_PARAMETERS, Index min_segment_length, Index floor_key, Index max_points) {
    const Index row_id = blockIdx.x, given_length = length_of_row(lengths, width, row_id);
    const Value* row = values + start_of_row(starts, width, row_id);
    const int length = given_length, min_length = min_segment_length;
    const bool fits = 0 < given_length && given_length <= max_points;
    const FixedPoint format = fits ? load_row(row, length, as_double(row[0])) : FixedPoint{};
    if (!fits || !format.is_in_range()) {
        if (lane_id() == 0) n_segments[row_id] = HANDED_OVER;
        return;
    }
    prefix_sum_row(format, length);
    const double gain_unit = format.unit() * format.unit();

    LaneQueue queue;
    queue.needs_exact_sums = format.exponent < MIN_EXPONENT;
    // Lane k also holds entry k of the path. That begins with the whole row as a left child.
    Split split = {0, length, length};
    int path_end = length, owner = 0, models = 1;
    double path_gain = 0;
#pragma unroll 1
    for (; models < int(max_segments); ++models) {
        queue.push_children(split, min_length, owner, models - 1);
        const unsigned contenders = queue.find_contenders();
        if (!contenders) break;
        const bool is_tied = has_several_lanes(contenders);
        owner = is_tied ? queue.break_tie(contenders, min_length) : last_lane(contenders);
        const double gain = shuffle(queue.entry.gain, owner);
        const Index margin = gain_key(gain * gain_unit) - floor_key;
        if (is_tied || margin < NEAR_TIE_KEYS) {
            const bool is_near_tie = is_tied || margin > -NEAR_TIE_KEYS;
            queue.needs_exact_sums |= is_near_tie && gain < length * DECISIVE_GAIN;
            if (margin <= 0) break;
        }
        const PackedRange segment = {shuffle(queue.entry.segment.bits, owner)};
        split = {segment.first(), shuffle(queue.entry.cuts.first(), owner), segment.last()};
        if (lane_id() == models) path_end = split.cut, path_gain = gain;
    }

    const bool is_certain =
        !queue.needs_exact_sums ||
        (!warp_ballot(0 < path_gain && path_gain < NOISE_GAIN) && format.is_exact_for(row, length));
    if (lane_id() == 0) n_segments[row_id] = is_certain ? models : int(HANDED_OVER);
    if (lane_id() < max_segments) {
        ends[row_id * max_segments + lane_id()] = path_end;
        gains[row_id * max_segments + lane_id()] = path_gain * gain_unit;
    }
}
