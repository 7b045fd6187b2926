// A row's final model, with a segment in each lane.
#pragma once

#include "detect/search.cuh"

INLINE double square(double value) { return value * value; }

template <typename T>
INLINE T from_previous_lane(T value) { return shuffle(value, max(lane_id() - 1, 0)); }

template <typename T>
INLINE T from_next_lane(T value) { return shuffle(value, min(lane_id() + 1, LANES - 1)); }

// The lanes beyond the last segment have a copy of it, which no sum counts.
struct LaneSegments {
    int count, length;
    int begin = 0, end;
    double size, level;
    double jump;  // from the level before; 0 in the first segment and beyond the last

    INLINE LaneSegments(const Search& search, Ends model)
        : count(model.count()), length(search.length) {
        int number = 0;
        search.for_each_segment(model, [&](int first, int last) {
            if (lane_id() >= number++) begin = first, end = last;
        });
        size = end - begin, level = mean_of(begin, end), jump = level - from_previous_lane(level);
    }

    INLINE bool is_held() const { return lane_id() < count; }
    INLINE double sum(double term) const { return warp_sum(is_held() ? term : 0); }
    INLINE int count_if(bool predicate) const { return warp_count(is_held() && predicate); }

    // A value of the next segment, or 0 in the last.
    INLINE double next(double value) const {
        const double other = from_next_lane(value);
        return lane_id() + 1 < count ? other : 0;
    }

    // What the loss would rise by without the change at the segment's start.
    INLINE double gain() const { return gain_of(from_previous_lane(begin), begin, end) * is_held(); }

    // Visit each segment with the whole warp.
    template <typename Visit>
    INLINE void for_each(Visit visit) const {
#pragma unroll 1
        for (int number = 0; number < count; ++number) {
            visit(number, shuffle(begin, number), shuffle(end, number));
        }
    }
};

// As in binseg_gpu/_detection/preprocessor.py.
struct ShapeSums {
    double squares = 0, tilt = 0, bend = 0;  // of this lane's segment
    double lag_one = 0, lag_two = 0;         // of all segments

    INLINE ShapeSums(const LaneSegments& segments) {
        segments.for_each([&](int number, int begin, int end) {
            const double level = shuffle(segments.level, number), middle = 0.5 * (begin + end - 1);
            const double mean_square = (square(end - begin) - 1) * (1.0 / 12);
            const auto residual_at = [&](int i) {
                return i < begin ? 0 : cleaned_point(i) - level;
            };
            double by_itself = 0, by_index = 0, by_square = 0;
#pragma unroll 1
            for (int i = begin + lane_id(); i < end; i += LANES) {
                const double residual = residual_at(i), index = i - middle;
                by_itself = fma(residual, residual, by_itself);
                by_index = fma(residual, index, by_index);
                by_square = fma(residual, fma(index, index, -mean_square), by_square);
                lag_one = fma(residual, residual_at(i - 1), lag_one);
                lag_two = fma(residual, residual_at(i - 2), lag_two);
            }
            by_itself = warp_sum(by_itself), by_index = warp_sum(by_index);
            by_square = warp_sum(by_square);
            if (lane_id() == number) squares = by_itself, tilt = by_index, bend = by_square;
        });
        lag_one = warp_sum(lag_one), lag_two = warp_sum(lag_two);
    }
};
