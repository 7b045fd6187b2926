// Tell the stairs that a slope or a walk leaves from true steps. binseg_gpu/_trends/stairs.py
// defines and explains this. Time is the index, and the noise is 1.
#pragma once

#include "detect/segments.cuh"

constexpr double SCREEN_SAVING = 14, SCREEN_PER_CHANGE = 4, DENSE_SPACING = 16, DENSE_DISCOUNT = 3;
constexpr double SLOPE_PENALTY = 4, ONE_SLOPE_MARGIN = 8, LINES_MARGIN = 16, ONE_SLOPE_BONUS = 6;
constexpr int SLOPE_ROUNDS = 2, MERGE_ROUNDS = 6;
constexpr double TIE = 0x1p-20;

// As in binseg_gpu/_trends/loops/lines.py.
struct Line {
    double weight, time, spread, mean, slope, loss;

    INLINE Line of_lane(int lane) const {
        return {shuffle(weight, lane), shuffle(time, lane),  shuffle(spread, lane),
                shuffle(mean, lane),   shuffle(slope, lane), shuffle(loss, lane)};
    }
};

INLINE Line merge(const Line& a, const Line& b) {
    const double weight = a.weight + b.weight, share = a.weight / weight;
    const double between = share * b.weight, run = b.time - a.time, rise = b.mean - a.mean;
    const double spread = a.spread + b.spread + between * run * run;
    const double slope =
        (a.spread * a.slope + b.spread * b.slope + between * run * rise) / (spread + TINY);
    const double added = a.spread * square(a.slope - slope) + b.spread * square(b.slope - slope) +
                         between * square(rise - slope * run);
    return {weight, b.time - share * run, spread, b.mean - share * rise, slope,
            a.loss + b.loss + added};
}

struct Stairs {
    const LaneSegments& steps;
    double level, jump, tilt;
    double centre, time_squares, distance, penalty;

    // `scale` brings the noise to 1.
    INLINE Stairs(const LaneSegments& steps, double tilt, double scale)
        : steps(steps), level(steps.level * scale), jump(steps.jump * scale), tilt(tilt * scale) {
        centre = 0.5 * (steps.begin + steps.end);
        time_squares = steps.size * (square(steps.size) - 1) / 12;
        distance = (steps.size + from_previous_lane(steps.size)) / 2;
        const double spacing = steps.length / (steps.count - 1.0);
        penalty = 2 * log(spacing) + PENALTY_OFFSET - DENSE_DISCOUNT * (spacing < DENSE_SPACING);
    }

    INLINE bool look_like_stairs() const {
        const double before = jump / distance, after = steps.next(before);
        const double slope = fabs(before) < fabs(after) ? before : after;
        const double gain = slope * (2 * tilt - slope * time_squares);
        const double savings = steps.sum(before * after > 0 ? fmax(gain + penalty, 0.0) : 0);
        const double pooled_gain = square(steps.sum(tilt)) / (steps.sum(time_squares) + 1);
        return savings + pooled_gain > fmax(SCREEN_SAVING, SCREEN_PER_CHANGE * (steps.count - 1));
    }

    INLINE bool look_like_walk() const {
        const double mean = steps.sum(level) / steps.count;
        const int turns = steps.count_if(jump * from_previous_lane(jump) < 0);
        return steps.sum(square(level - mean) - square(jump)) > 0 && turns > 2;
    }

    INLINE double saving_of_one_slope() const {
        const double tilts = steps.sum(tilt), squares = steps.sum(time_squares), size = steps.size;
        const bool is_largest = square(jump) >= (1 - TIE) * warp_max(square(jump));
        double best = minus_infinity();
        bool is_kept = false;
#pragma unroll 1
        for (int round = 0; round < 2 * SLOPE_ROUNDS; ++round) {
            if (round % SLOPE_ROUNDS == 0) is_kept = is_largest || round > 0;
            const unsigned kept = warp_ballot(is_kept && steps.is_held()) | 1;
            // This lane's segment is merged with the others from `first` to `last`.
            const unsigned later = kept & ~1u << lane_id();
            const int first = last_lane(kept & ~later);
            const int last = later ? first_lane(later) - 1 : steps.count - 1;
            const int begin = shuffle(steps.begin, first), end = shuffle(steps.end, last);
            double sum = 0;
#pragma unroll 1
            for (int number = 0; number < steps.count; ++number) {
                sum += shuffle(size * level, number) * (first <= number && number <= last);
            }
            const double run = centre - 0.5 * (begin + end), rise = level - sum / (end - begin);
            const double product = tilts + steps.sum(size * run * rise);
            const double slope = product / fmax(squares + steps.sum(size * run * run), 0.5);
            const double loss = steps.sum(size * rise * rise) - slope * product;
            const int dropped = steps.count - __popc(kept);
            best = fmax(best, penalty * (dropped ? dropped : -1) - loss - SLOPE_PENALTY);
            const double precision = size * (1 - size / (2 * distance));
            is_kept = square(jump - slope * distance) * precision > penalty;
        }
        return best;
    }

    INLINE double saving_of_lines() const {
        const double slope = tilt / fmax(time_squares, 0.5);
        Line line = {steps.size, centre, time_squares, level, slope, -slope * tilt};
        bool has_line = steps.is_held();
#pragma unroll 1
        for (int round = 0; round < MERGE_ROUNDS; ++round) {
            const unsigned lines = warp_ballot(has_line);
            const unsigned earlier = lines & ~(~0u << lane_id()), later = lines & ~1u << lane_id();
            const int left = last_lane(earlier | 1), right = later ? first_lane(later) : lane_id();
            const Line next = line.of_lane(right), merged = merge(line, next);
            const double rise = merged.loss - line.loss - next.loss;
            const double cost =
                has_line && later && rise < penalty + SLOPE_PENALTY ? rise : infinity();
            const double left_cost = shuffle(cost, left), right_cost = shuffle(cost, right);
            const bool merges = cost < (earlier ? left_cost : infinity()) && cost <= right_cost;
            const unsigned merging = warp_ballot(merges);
            if (merges) line = merged;
            if (earlier && merging >> left & 1) has_line = false;
        }
        const double loss = line.loss + fmin(square(line.slope) * line.spread, SLOPE_PENALTY);
        return penalty * (steps.count - warp_count(has_line)) - warp_sum(has_line ? loss : 0);
    }
};
