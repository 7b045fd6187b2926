// The fit and the best cut of a segment under linear, as in binseg_gpu/_losses/linear.py.
// The gain of a cut is what each side's own line explains of the residuals from the segment's line.
#pragma once

#include "paths/sequence.cuh"

// The weighted moments of a regression on time. All zeros stand for no points.
struct LineMoments {
    double weight, mean_time, mean;
    double time_squares;  // sum of w (t - mean_time)^2
    double products;      // sum of w (t - mean_time) (x - mean)

    // The sum of w x^2, less that of the residuals. Equal times have no slope.
    INLINE double explained() const {
        const double by_slope = time_squares > 0 ? products * (products / time_squares) : 0;
        return fma(weight * mean, mean, by_slope);
    }
};

INLINE LineMoments shuffle_xor(const LineMoments& moments, unsigned mask, int offset) {
    const auto shuffle = [&](double field) { return shuffle_xor(field, mask, offset); };
    return {shuffle(moments.weight), shuffle(moments.mean_time), shuffle(moments.mean),
            shuffle(moments.time_squares), shuffle(moments.products)};
}

// The means move from those of the heavier set, since a point of little weight can lie far away.
struct MergeLines {
    INLINE LineMoments operator()(const LineMoments& a, const LineMoments& b) const {
        const bool keep_a = a.weight >= b.weight;
        const double weight = a.weight + b.weight;
        const double step = weight > 0 ? (keep_a ? b.weight : -a.weight) / weight : 0;
        const double time_gap = b.mean_time - a.mean_time, gap = b.mean - a.mean;
        const double weighted_time_gap = step * (keep_a ? a.weight : -b.weight) * time_gap;
        return {
            weight,
            fma(step, time_gap, keep_a ? a.mean_time : b.mean_time),
            fma(step, gap, keep_a ? a.mean : b.mean),
            fma(weighted_time_gap, time_gap, a.time_squares + b.time_squares),
            fma(weighted_time_gap, gap, a.products + b.products),
        };
    }
};

// The sum of w term(i) over one thread's items.
template <typename Term>
INLINE double weighted_sum(Points points, Span items, Term term) {
    double sum = 0;
#pragma unroll 4
    for (int i = items.begin; i < items.end; ++i) sum = fma(points.weight(i), term(i), sum);
    return sum;
}

// A channel of a segment, less its value at the heaviest point, which removes any large offset.
struct AnchoredChannel {
    Points points;
    double anchor;

    INLINE AnchoredChannel(int channel, int heaviest)
        : points(sequence.channel(channel)), anchor(points.values[heaviest]) {}

    INLINE double operator[](int i) const { return points.values[i] - anchor; }
};

struct LineScan {
    // What a candidate cut counts against a launch's budget. No cut is screened out.
    static constexpr int COST = 8;

    static INLINE void prepare(ThreadGroup, Span) {}

    // The group's leader writes the parameters and the loss. If `wants_cut`, every thread gets the
    // best cut.
    static INLINE Cut fit_and_cut(ThreadGroup group, Span segment, bool wants_cut,
                                  double* parameters, double* loss) {
        // The first slope is right to nearly every digit, so its residuals hold rounding error.
        // Points are on a line if the second fit leaves no more than this share of what it removes.
        constexpr double LINE_ROUNDING = 0x1p-48;
        const Span items = group.thread_items(segment);
        const int channels = sequence.channels(), heaviest = heaviest_point(group, segment, items);
        double *means = parameters, *slopes = parameters + channels + 1;
        const AnchoredChannel times(channels, heaviest);
        const auto sum = [&](auto term) {
            return group.sum(weighted_sum(times.points, items, term));
        };
        const double weight = WEIGHTED ? sum([](int) { return 1.0; }) : segment.size();
        const double mean_time = sum([&](int i) { return times[i]; }) / weight;
        const auto time = [&](int i) { return times[i] - mean_time; };
        const double time_squares = sum([&](int i) { return time(i) * time(i); });
        const auto slope_of = [&](auto value, double mean) {
            const double products = sum([&](int i) { return (value(i) - mean) * time(i); });
            return time_squares > 0 ? products / time_squares : 0;
        };
        if (wants_cut) init_gains(segment, items);
        double total_loss = 0, noise_floor = 0;
#pragma unroll 1
        for (int channel = 0; channel < channels; ++channel) {
            const AnchoredChannel values(channel, heaviest);
            const auto value = [&](int i) { return values[i]; };
            const double mean = sum(value) / weight, slope = slope_of(value, mean);
            // fma does not round the product, so a steep slope costs no digits. Then fit again.
            const auto rest = [&](int i) { return fma(-slope, times[i], values[i]); };
            const double shift = sum(rest) / weight, correction = slope_of(rest, shift);
            const auto residual = [&](int i) { return fma(-correction, time(i), rest(i) - shift); };
            const double squares = sum([&](int i) { return residual(i) * residual(i); });
            if (group.is_leader()) {
                means[channel] = values.anchor + mean;
                slopes[channel] = slope + correction;
            }
            const double removed = correction * time_squares * correction;
            if (squares <= LINE_ROUNDING * removed) continue;
            total_loss += squares;
            noise_floor += rounding_fraction(segment.size()) * (squares + removed);
            if (!wants_cut) continue;
            add_gains<true>(group, segment, items, residual);
            add_gains<false>(group, segment, items, residual);
        }
        if (group.is_leader()) {
            means[channels] = times.anchor + mean_time;
            slopes[channels] = 1;
            *loss = total_loss;
        }
        return wants_cut ? choose_cut(group, segment, items, noise_floor) : Cut{};
    }

  private:
    // The first of them, if several weigh the same.
    static INLINE int heaviest_point(ThreadGroup group, Span segment, Span items) {
        if (!WEIGHTED) return segment.begin;
        int heaviest = segment.end;
        double max_weight = 0;
        for (int i = items.begin; i < items.end; ++i) {
            if (sequence.weights[i] > max_weight) {
                heaviest = i;
                max_weight = sequence.weights[i];
            }
        }
        const bool has_heaviest = group.reduce_max(max_weight) == max_weight;
        return -group.reduce_max(has_heaviest ? -heaviest : -segment.end);
    }

    template <typename Time, typename Value>
    static INLINE LineMoments moments_of(Points points, Span items, Time time, Value value) {
        if (items.size() == 0) return {};
        const auto sum = [&](auto term) { return weighted_sum(points, items, term); };
        const double weight = WEIGHTED ? sum([](int) { return 1.0; }) : items.size();
        const double mean_time = sum(time) / weight, mean = sum(value) / weight;
        return {weight, mean_time, mean,
                sum([&](int i) { return (time(i) - mean_time) * (time(i) - mean_time); }),
                sum([&](int i) { return (time(i) - mean_time) * (value(i) - mean); })};
    }

    // Add what one side's line explains to each gain: forwards for the left, else backwards.
    // Times count from the side's outer end, so a short side keeps the digits of its small steps.
    template <bool IS_LEFT, typename Residual>
    static INLINE void add_gains(ThreadGroup group, Span segment, Span items, Residual residual) {
        const AnchoredChannel times(sequence.channels(), IS_LEFT ? segment.begin : segment.end - 1);
        const auto time = [&](int i) { return times[i]; };
        const LineMoments input = moments_of(times.points, items, time, residual);
        const ScanResult<LineMoments> sums = group.prefix_suffix_scan(input, MergeLines());
        LineMoments side = IS_LEFT ? sums.prefix : sums.suffix;
        double* gains = sequence.gains();
#pragma unroll 1
        for (int k = 0; k < items.size(); ++k) {
            const int i = IS_LEFT ? items.begin + k : items.end - 1 - k;
            // Point i is left of the cut at i. A cut that is not allowed stays at minus infinity.
            if (!IS_LEFT) gains[i] += side.explained();
            side = MergeLines()(side, {times.points.weight(i), times[i], residual(i), 0, 0});
            if (IS_LEFT) gains[i] += side.explained();
        }
    }
};
