// The noise of a row and its winsorised copy, as binseg_gpu/_detection/cleaning.py defines them.
// The points are in shared memory, where their prefix sums will be, and are cleaned in place.
#pragma once

#include "rows/points.cuh"
#include "rows/sums.cuh"

constexpr double VARIANCE_PER_MEDIAN = 1.099, SPIKE_SD = 3, JUMP_CAP = 36, SHORT_LENGTH = 10;
constexpr double ROUGHNESS_FACTOR = 2, WILD_DISTANCE = 1.333;
constexpr double MARGIN = 0x1p-16, MIN_TIED = 0.05, MANY_TIES = 0.15, ON_GRID = 0.25;
constexpr double NEAR_TIE = 0x1p-20;
// With no larger point and no smaller quantum, a row is valid and is far from any underflow.
constexpr double MAX_MAGNITUDE = 0x1p100;

INLINE double* staged_points() { return dynamic_shared + 1; }

// Copy the row to shared memory, and tell whether all its points are within MAX_MAGNITUDE.
INLINE bool stage_row(const double* row, int length) {
    bool is_in_range = true;
    __syncwarp(FULL_MASK);
#pragma unroll 8
    for (int i = lane_id(); i < length; i += LANES) {
        const double value = row[i];
        staged_points()[i] = value;
        is_in_range &= fabs(value) <= MAX_MAGNITUDE;
    }
    __syncwarp(FULL_MASK);
    return !warp_ballot(!is_in_range);
}

// The points [begin, end) in shared memory, of which there are at least 4.
struct Stretch {
    int begin, end;

    INLINE int size() const { return end - begin; }

    // The sum of a function of each absolute difference between neighbours.
    template <typename Term>
    INLINE auto sum_jumps(Term term) const {
        const double* points = staged_points();
        decltype(term(0.0)) sum = 0;
#pragma unroll 4
        for (int i = begin + 1 + lane_id(); i < end; i += LANES) {
            sum += term(fabs(points[i] - points[i - 1]));
        }
        return warp_sum(sum);
    }

    // The lower median of those differences. Their bits are bisected until one is left.
    INLINE double median_jump() const {
        const int rank = (size() - 2) / 2;
        Index low = 0, high = __double_as_longlong(infinity());
        int below_low = 0, below_high = size() - 1;
#pragma unroll 1
        while (below_high - below_low > 1) {
            if (high - low == 1) return __longlong_as_double(low);
            const Index middle = low + (high - low) / 2;
            const double pivot = __longlong_as_double(middle);
            const int below = sum_jumps([=](double jump) -> int { return jump < pivot; });
            if (below <= rank) low = middle, below_low = below;
            if (below > rank) high = middle, below_high = below;
        }
        const double least = __longlong_as_double(low), above = __longlong_as_double(high);
        return sum_jumps([=](double jump) { return least <= jump && jump < above ? jump : 0; });
    }

    INLINE double short_widening() const {
        const double shortness = SHORT_LENGTH / size();
        return 1 + shortness * shortness;
    }

    INLINE double capped_squares(double median_square, double min_cap) const {
        const double widening = short_widening();
        const double cap = fmax(median_square * (JUMP_CAP * (widening * widening)), min_cap);
        return sum_jumps([=](double jump) { return fmin(jump * jump, cap); });
    }

    INLINE double spike_limit(double variance) const {
        return SPIKE_SD * short_widening() * sqrt(variance);
    }
};

// Unlike fmin and fmax, these spend nothing on NaN.
INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double greater(double a, double b) { return a < b ? b : a; }

INLINE double median_of_three(double a, double b, double c) {
    return greater(lesser(a, b), lesser(greater(a, b), c));
}

struct Neighbourhood {
    double median, roughness;
};

// As `_medians_of_five` of binseg_gpu/_detection/preprocessor.py.
INLINE Neighbourhood neighbourhood(Stretch stretch, int i) {
    const int centre = i < stretch.begin + 2 ? stretch.begin + 2 : min(i, stretch.end - 3);
    const double* at = staged_points() + centre;
    Neighbourhood around = {*at, 0};
    if (stretch.size() > 4) {
        const double low = greater(lesser(at[-2], at[-1]), lesser(at[1], at[2]));
        const double high = lesser(greater(at[-2], at[-1]), greater(at[1], at[2]));
        around = {median_of_three(low, high, *at), fabs(high - low)};
    }
    if (i == centre) return around;
    const int outward = i < centre ? -1 : 1;
    return {median_of_three(at[2 * outward], at[outward], around.median), 0};
}

// The three counts of `Preprocessor.winsorise`.
struct SpikeCounts {
    double moderate;
    int wild, removed;
};

__device__ __noinline__ SpikeCounts winsorise(Stretch stretch, double limit) {
    SpikeCounts counts = {};
    double* points = staged_points();
    // A tile is written only after the next, which needs its last points as they were, is read.
    double pending = 0;
#pragma unroll 1
    for (int i = stretch.begin + lane_id(); i - lane_id() < stretch.end + LANES; i += LANES) {
        double value = 0;
        if (i < stretch.end) {
            const auto [median, roughness] = neighbourhood(stretch, i);
            value = points[i];
            const double excess = value - median;
            const double reach = greater(limit, ROUGHNESS_FACTOR * roughness);
            if (fabs(excess) > reach) {
                const double distance = fabs(excess) / reach, kept = greater(2 - distance, 0);
                value = median + excess * (kept / distance);
                counts.moderate += 4 * (kept * (1 - kept));
                counts.wild += distance > WILD_DISTANCE;
                counts.removed += fabs(points[i] - value) >= 2 * limit;
            }
        }
        __syncwarp(FULL_MASK);
        if (stretch.begin <= i - LANES && i - LANES < stretch.end) points[i - LANES] = pending;
        pending = value;
    }
    __syncwarp(FULL_MASK);
    return {warp_sum(counts.moderate), warp_sum(counts.wild), warp_sum(counts.removed)};
}

INLINE SpikeCounts winsorise_twice(Stretch stretch, double limit) {
    const SpikeCounts counts = winsorise(stretch, limit);
    winsorise(stretch, 2 * limit);
    return counts;
}

struct Noise {
    double quantum, variance, spike_limit;
    // If so, only the array code can tell the noise, and whether it is wild.
    bool has_many_ties;
};

INLINE Noise measure_noise(int length) {
    const Stretch row = {0, length};
    const double quantum = min_difference(staged_points(), length), squared = quantum * quantum;
    const double median_jump = row.median_jump(), median = median_jump * median_jump;
    const double capped = row.capped_squares(median, squared) / (2 * (length - 1));
    const int ties = row.sum_jumps([](double jump) -> int { return jump == 0; });
    bool has_many_ties = ties >= MANY_TIES * length;
    if (ties > MIN_TIED * length) {
        // Too few steps of one quantum show that the ties hide the noise: see `hidden_noise`.
        const double bound = 1.5 * quantum * (1 - MARGIN);
        const int near_ties = row.sum_jumps([=](double jump) -> int { return jump < bound; }) - ties;
        has_many_ties |= near_ties < ON_GRID * ties || squared < NEAR_TIE * NEAR_TIE * median;
    }
    const double variance = fmax(fmin(capped, 2 * row.short_widening() * median), squared / 12);
    return {quantum, variance, row.spike_limit(VARIANCE_PER_MEDIAN * median), has_many_ties};
}

// Replace the spikes of a staged segment of the row, as binseg_gpu/_effects/spikes.py does.
INLINE void despike(const double* row, Stretch segment, double row_limit) {
    const double median = segment.median_jump();
    const double variance = segment.capped_squares(median * median, 0) / (2 * segment.size());
    const double limit = fmax(row_limit, segment.spike_limit(variance));
    winsorise_twice(segment, limit);
    for (int i = segment.begin + lane_id(); i < segment.end; i += LANES) {
        if (fabs(row[i] - staged_points()[i]) < 2 * limit) staged_points()[i] = row[i];
    }
    __syncwarp(FULL_MASK);
}
