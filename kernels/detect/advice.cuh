// What the residuals about a row's steps show. binseg_gpu/_trends/residuals.py defines and explains
// this, and advice.py there uses it.
#pragma once

#include "detect/stairs.cuh"

constexpr double WANDER_SE = 7, WANDER_RATIO = 2, MIN_SHAPED = 10, STRONG_CORRELATION = 0.8;
constexpr double MIN_SEGMENT_REVERSIONS = 7, WALK_SEGMENTS = 11, WEAK = 4, MAX_SPIKES = 0.1;
constexpr double ROUNDING = 0x1p-80, MIN_ADVISED_LENGTH = 32;

struct Advice {
    double lag_one, lag_two;  // the correlations of the residuals
    bool has_slope, has_trend;
};

// `anchor` is what was subtracted from the points. `is_weak` is about the change at this lane.
INLINE Advice advise(const LaneSegments& steps, const ShapeSums& sums, double anchor,
                     double rounding_variance, int wild_points, bool is_weak) {
    const double n = steps.length, count = steps.count, size = steps.size;
    const double floor = ROUNDING * steps.sum(size * square(steps.level + anchor));
    const double squares = fmax(steps.sum(sums.squares), floor + n * rounding_variance);
    Advice advice = {sums.lag_one / squares + count / n, sums.lag_two / squares + count / n};
    if (n < MIN_ADVISED_LENGTH) return advice;
    advice.has_trend = (1 - advice.lag_one) * n < MIN_SEGMENT_REVERSIONS * count &&
                       advice.lag_one - count / n > STRONG_CORRELATION;
    if (count == 1) return advice;

    const double loudest = steps.sum(square(sums.squares) / (size + 1)) / squares;
    const double variance = fmax(squares / fmax(n - 2 * count, 1.0), loudest);
    const double rho = fmin(fmax(advice.lag_one - AR1_SHRINK_SE / sqrt(n), 0.0), 1 - 1 / n);
    const double long_run = variance * (1 + rho) / (1 - rho);
    const double by_bend = square(sums.bend) * (15 / (size * size - 4));
    const double shape = (square(sums.tilt) + by_bend) / (size * (size * size - 1) / 12);
    const double gain = steps.sum(size >= MIN_SHAPED ? shape : 0) / long_run;
    const double dof = 2 * steps.count_if(size >= MIN_SHAPED);
    const double needed = fmax(dof + WANDER_SE * sqrt(2 * dof), WANDER_RATIO * dof);
    advice.has_trend |= count > 2 && gain > needed;

    const Stairs stairs(steps, sums.tilt, 1 / sqrt(long_run));
    if (wild_points / n * n < MAX_SPIKES * n && stairs.look_like_stairs()) {
        const double one = stairs.saving_of_one_slope(), lines = stairs.saving_of_lines();
        advice.has_slope = one > ONE_SLOPE_MARGIN && one > lines - ONE_SLOPE_BONUS;
        advice.has_trend |= one > ONE_SLOPE_MARGIN || lines > LINES_MARGIN;
    }
    if (count >= WALK_SEGMENTS && 2 * steps.count_if(is_weak) > count) {
        advice.has_trend |= stairs.look_like_walk();
    }
    return advice;
}
