// The comparison of a row's steps with a trend and with AR(1) noise, and the test for wild noise.
// binseg_gpu/_detection/alternatives.py and wild_noise.py define and explain them.
#pragma once

#include "detect/segments.cuh"

constexpr double CUT_COST = 5, TREND_COST = 3, DEGREE_COST = 2, MIN_TREND_GAIN = 15;
constexpr double MIN_ONWARD_JUMPS = 3, MIN_SLOPE_SHARE = 0.35, MIN_SLOPE_SE = 3.5;
constexpr double MIN_CORRELATION = 0.25, MIN_REVERSIONS = 10, AR1_PENALTY_SHARE = 0.8;
constexpr double PEAK_SD = 2.3;
constexpr double WILD_PER_ROOT = 0.125, MIN_CHI2 = 18, MIN_CHI2_PER_POINT = 0.01, QUIETEST = 0.5;

// `unsplit` has the sums about the row's mean, and `loss` is that of the steps.
INLINE bool polynomial_fits_better(const LaneSegments& steps, const ResidualSums& unsplit,
                                   double loss) {
    // The polynomials of degrees 1 to 3 that are orthogonal over the row's points.
    const double n = steps.length, mean = mean_of(0, steps.length);
    const double second = (n * n - 1) / 12, third = (3 * n * n - 7) / 20;
    double sums[3] = {};
#pragma unroll 2
    for (int i = lane_id(); i < steps.length; i += LANES) {
        const double time = i - (n - 1) / 2, centred = cleaned_point(i) - mean;
        sums[0] = fma(centred, time, sums[0]);
        sums[1] = fma(centred, fma(time, time, -second), sums[1]);
        sums[2] = fma(centred * time, fma(time, time, -third), sums[2]);
    }
    const double variance = loss / n;
    double norm = n, by_line = 0, explained = 0, by_trend = minus_infinity();
#pragma unroll
    for (int degree = 1; degree <= 3; ++degree) {
        norm *= (n * n - degree * degree) * (degree * degree / (16.0 * degree * degree - 4));
        explained += square(warp_sum(sums[degree - 1])) / norm;
        if (degree == 1) by_line = explained;
        const double unexplained = fmax(unsplit.squares - explained, 0.0);
        const double inflation = fmin(4 * unexplained / unsplit.differences - 1, n / 30);
        const double long_run = fmax(variance, unexplained / n * inflation);
        const double cost = TREND_COST * variance + degree * (DEGREE_COST + 1) * long_run;
        by_trend = fmax(by_trend, explained - cost);
    }
    const int changes = steps.count - 1;
    return by_trend > unsplit.squares - loss - variance * changes * (CUT_COST + 1) &&
           (changes > 3 || by_line > explained / 4) && by_trend > MIN_TREND_GAIN * variance;
}

INLINE bool follows_a_curve(const LaneSegments& steps, double variance) {
    const double next_jump = steps.next(steps.jump), agreement = steps.jump * next_jump;
    const int onward = steps.count_if(agreement > 0), reversals = steps.count_if(agreement < 0);
    if (onward < MIN_ONWARD_JUMPS || onward < reversals) return false;
    const int half = agreement > 0 ? (steps.end - steps.begin) / 2 : 0;
    const double half_jump = (steps.jump + next_jump) / 4;
    const double lag = half ? steps.level - mean_of(steps.begin, steps.begin + half) : 0;
    const double observed = steps.sum(half * lag * half_jump);
    const double expected = steps.sum(half * square(half_jump) * (1 - half / steps.size));
    return observed > fmax(MIN_SLOPE_SHARE * expected, MIN_SLOPE_SE * sqrt(variance * expected));
}

INLINE bool ar1_fits_better(const LaneSegments& steps, const ResidualSums& unsplit,
                            const ResidualSums& residuals, const PenaltyParameters& params) {
    const double n = steps.length, changes = steps.count - 1;
    const double without_steps = unsplit.differences / (2 * unsplit.squares);
    const double with_steps = residuals.differences / (2 * residuals.squares);
    if (!(with_steps < 1 - MIN_CORRELATION && n * without_steps > MIN_REVERSIONS)) return false;
    const double from_mean = steps.level - mean_of(0, steps.length);
    if (steps.count_if(square(from_mean) * n > square(PEAK_SD) * unsplit.squares)) return false;
    const double ratio =
        unsplit.differences / residuals.differences * ((2 - without_steps) / (2 - with_steps));
    return n * log(ratio) < AR1_PENALTY_SHARE * changes * params.penalty_factor(changes);
}

// `loss` is that of this lane's segment. In a row this short, the share of wild points has no say.
INLINE bool is_wild(const LaneSegments& steps, double loss, int wild_points,
                    const PenaltyParameters& params) {
    const double n = steps.length, dof = steps.size - 1, of_rounding = 3 * params.min_dispersion;
    if (wild_points / n * n > 2 + WILD_PER_ROOT * sqrt(n)) return true;
    const double pooled = steps.sum(loss) / (n - steps.count) + of_rounding;
    const double ratio = fmax((loss / fmax(dof, 1.0) + of_rounding) / pooled, QUIETEST);
    const double chi2 = steps.sum(dof * (ratio - 1 - log(ratio)));
    return chi2 > chi2_threshold(MIN_CHI2, steps.count - 1) + MIN_CHI2_PER_POINT * n;
}
