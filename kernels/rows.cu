// The row kernel: binary segmentation under the square loss, with one warp for each short row.
//
// It takes one channel, no weights, up to 2^11 points and a segment for each lane. It sums a row
// once, screens each new segment in float32, and confirms only those that may be split next.
// It hands a row over to padded.cu if that may be bad, or if its grid could change the path.

#include "rows/confirm.cuh"

// Rounding moves a point by up to 0.625 steps of the grid, and so a gain G of n points by a share
// of up to 1.25 sqrt(n / G) 2^-32. From these multiples of n on, that is below 2^-34, which is
// enough to report it; and below 2^-40, which is enough to judge a tie.
constexpr float PRECISE_GAIN = 0x1p5f, DECISIVE_GAIN = 0x1p17f;
// The other scans may take a gain below this for rounding error, and set it to 0.
constexpr double NOISE_GAIN = 0x1p-38;
// Gains within so many steps of float32, or so many keys, are close: about 2^-19 of themselves.
constexpr int CLOSE_BOUNDS = 32;
constexpr Index CLOSE_KEYS = 1 << 16;

// The paper's container, in the registers of the warp.
struct LaneQueue {
    Waiting own = {{}, {}, NO_BOUND, 0};
    unsigned confirmed = 0;  // by lane
    int is_coarse = false;   // whether the path is sure only if no point was rounded

    // The left child takes its parent's lane, and the right child a free one.
    INLINE void push_children(Split parent, int shortest, int parents_lane, int free_lane) {
        const Waiting child = screen_children(parent, shortest, lane() == parents_lane);
        if (lane() == parents_lane || lane() == free_lane) own = child;
        confirmed &= ~(1u << parents_lane);
    }

    // Confirm from the highest bound down, and give the lanes whose gains are close to the best.
    INLINE unsigned find_leaders() {
        for (;;) {
            const int close = max(warp_max(own.bound) - CLOSE_BOUNDS, 0);
            const unsigned leaders = lanes_where(own.bound >= close);
            if (!(leaders & ~confirmed)) return leaders;
            confirm_lane(last_lane(leaders & ~confirmed));
        }
    }

    // The greatest key; then the fewest candidates in the children, the most even, the leftmost.
    INLINE int break_tie(unsigned leaders, int shortest) const {
        const unsigned key = key_of(own.gain);
        const int lead = key - from_lane(key, last_lane(leaders));
        const bool is_leader = leaders >> lane() & 1;
        const bool is_tied = (warp_max(is_leader ? lead : 0) == lead) & is_leader;
        const int begin = own.segment.first(), unsplit = 2 * shortest - 1;
        const int left = own.cuts.first() - begin, right = own.segment.last() - own.cuts.first();
        const unsigned candidates = max(left - unsplit, 0) + max(right - unsplit, 0);
        const unsigned order = (candidates << 10 | (1024 - min(left, right))) << 11 | begin;
        const unsigned priority = is_tied ? ~order : 0;
        return last_lane(lanes_where(priority == warp_max(priority)));
    }

  private:
    INLINE void confirm_lane(int owner) {
        const SummedSegment segment(Range{from_lane(own.segment.bits, owner)});
        const Confirmed best = confirm(segment, Range{from_lane(own.cuts.bits, owner)});
        const float rough_gain = best.gain;
        is_coarse |= rough_gain < segment.size * (best.is_close ? DECISIVE_GAIN : PRECISE_GAIN);
        confirmed |= 1u << owner;
        if (lane() != owner) return;
        own = {own.segment, Range::of(best.cut, best.cut), __float_as_int(rough_gain), best.gain};
    }
};

// A block for each row. Its shared memory has room for the sums of `most_points`.
extern "C" __global__ void WARP_BOUNDS split_rows(
    ROW_PARAMETERS, Index min_segment_length, Index floor_key, Index most_points) {
    const Index number = blockIdx.x, given_length = length_of_row(lengths, width, number);
    const Value* row = values + start_of_row(starts, width, number);
    const int length = given_length, shortest = min_segment_length;
    const bool fits = 0 < given_length && given_length <= most_points;
    const Grid grid = fits ? load_row(row, length) : Grid{};
    if (!fits || !grid.is_in_range()) {
        if (lane() == 0) n_segments[number] = HANDED_OVER;
        return;
    }
    sum_row(grid, length);
    const double gain_unit = grid.unit() * grid.unit();

    LaneQueue queue;
    queue.is_coarse = grid.exponent < LEAST_EXPONENT;
    // Each lane also holds one entry of the path. That begins with the whole row as a left child.
    Split split = {0, length, length};
    int own_end = length, owner = 0, made = 1;
    double own_gain = 0;
#pragma unroll 1
    for (; made < int(max_segments); ++made) {
        queue.push_children(split, shortest, owner, made - 1);
        const unsigned leaders = queue.find_leaders();
        if (!leaders) break;
        const bool is_tied = has_several(leaders);
        owner = is_tied ? queue.break_tie(leaders, shortest) : last_lane(leaders);
        const double gain = from_lane(queue.own.gain, owner);
        const Index margin = key_of(gain * gain_unit) - floor_key;
        if (is_tied || margin < CLOSE_KEYS) {
            const bool is_close = is_tied || margin > -CLOSE_KEYS;
            queue.is_coarse |= is_close && gain < length * DECISIVE_GAIN;
            if (margin <= 0) break;
        }
        const Range segment = {from_lane(queue.own.segment.bits, owner)};
        split = {segment.first(), from_lane(queue.own.cuts.first(), owner), segment.last()};
        if (lane() == made) own_end = split.cut, own_gain = gain;
    }

    const bool is_sure = !queue.is_coarse || (!lanes_where(0 < own_gain && own_gain < NOISE_GAIN) &&
                                              grid.holds_exactly(row, length));
    if (lane() == 0) n_segments[number] = is_sure ? made : int(HANDED_OVER);
    if (lane() < max_segments) {
        ends[number * max_segments + lane()] = own_end;
        gains[number * max_segments + lane()] = own_gain * gain_unit;
    }
}
