// The fit and the best cut of a segment, under a loss that takes everything from Moments.
//
// Each thread reduces its consecutive items. A scan over the group gives it the moments before and
// after them, and from those it evaluates the cut at each item.
#pragma once

#include "paths/screen.cuh"

// The compiler cannot drop a shuffle, so fields that the loss never reads are not shuffled.
INLINE Moments shuffle_xor(const Moments& moments, unsigned mask, int offset) {
    return {shuffle_xor(moments.weight, mask, offset), shuffle_xor(moments.anchor, mask, offset),
            shuffle_xor(moments.shifted, mask, offset),
            Loss::SUMS_TOTALS ? shuffle_xor(moments.total, mask, offset) : 0,
            Loss::SUMS_SQUARES ? shuffle_xor(moments.squares, mask, offset) : 0};
}

// Merging the squares costs a division, so they are kept only for a loss that reads a side's.
struct MergeMoments {
    INLINE Moments operator()(const Moments& a, const Moments& b) const {
        Moments both = merge(a, b);
        if (!Loss::SUMS_SQUARES) both.squares = 0;
        return both;
    }
};

INLINE Moments moments_of(Points points, int i) {
    return {points.weight(i), points.values[i], 0, points.weight(i) * points.values[i], 0};
}

// The sum of w (x - mean of `centre`)^2.
INLINE double squares_about(const Moments& centre, Points points, Span items) {
    const double shift = centre.shifted / centre.weight;
    double squares = 0;
#pragma unroll 4
    for (int i = items.begin; i < items.end; ++i) {
        const double deviation = points.values[i] - centre.anchor - shift;
        squares = fma(points.weight(i) * deviation, deviation, squares);
    }
    return squares;
}

// The heaviest point is the anchor, since one of little weight can lie far from the mean.
INLINE Moments moments_of(Points points, Span items) {
    if (items.size() == 0) return {};
    int heaviest = items.begin;
    double max_weight = 0;
#pragma unroll 4
    for (int i = items.begin; WEIGHTED && i < items.end; ++i) {
        if (points.weight(i) > max_weight) {
            heaviest = i;
            max_weight = points.weight(i);
        }
    }
    Moments sum = {WEIGHTED ? 0.0 : items.size(), points.values[heaviest], 0, 0, 0};
#pragma unroll 4
    for (int i = items.begin; i < items.end; ++i) {
        const double weight = points.weight(i);
        if (WEIGHTED) sum.weight += weight;
        sum.shifted = fma(weight, points.values[i] - sum.anchor, sum.shifted);
        if (Loss::SUMS_TOTALS) sum.total = fma(weight, points.values[i], sum.total);
    }
    if (Loss::SUMS_SQUARES) sum.squares = squares_about(sum, points, items);
    return sum;
}

template <typename Loss>
struct MeanScan {
    // What a candidate cut counts against a launch's budget.
    static constexpr int COST = 1;

    static INLINE void prepare(ThreadGroup, Span) {}

    // The group's leader writes the parameters and the loss. If `wants_cut`, every thread gets the
    // best cut: from screening where that is conclusive, and else from all the float64 gains.
    static INLINE Cut fit_and_cut(ThreadGroup group, Span segment, bool wants_cut,
                                  double* parameters, double* loss) {
        const Span items = group.thread_items(segment);
        double total_loss = 0, noise_floor = 0;
        bool any_channel = false;
        // With one item for each thread there is nothing to screen out.
        const bool screens = segment.size() > group.threads;
        if (MANY_CHANNELS && wants_cut) init_gains(segment, items);
#pragma unroll 1
        for (int channel = 0; channel < sequence.channels(); ++channel) {
            const Points points = sequence.channel(channel);
            const Sums sums = scan_moments(group, points, segment, items);
            if (group.is_leader()) {
                Loss::fit(sums.aggregate, parameters + channel, sequence.channels());
            }
            if (!Loss::is_included(sums.aggregate)) continue;
            any_channel = true;
            total_loss += Loss::loss(sums.aggregate);
            if (group.is_leader()) *loss = total_loss;
            if (!wants_cut) continue;
            if (!MANY_CHANNELS) {
                if (screens && can_screen(sums.aggregate)) {
                    const Cut cut = screen_one_channel(group, points, segment, items, sums);
                    if (cut.left_size != INCONCLUSIVE) return cut;
                }
                init_gains(segment, items);
            }
            noise_floor += Loss::noise_floor(sums.aggregate, segment.size());
            if (MANY_CHANNELS && screens) {
                add_bounds(points, segment, items, sums);
            } else {
                add_gains(points, items, sums);
            }
        }
        if (!any_channel && group.is_leader()) *loss = minus_infinity();
        if (!wants_cut || !any_channel) return {};
        if (MANY_CHANNELS && screens) {
            const Cut cut = screen_channels(group, segment, items, noise_floor);
            if (cut.left_size != INCONCLUSIVE) return cut;
            init_gains(segment, items);
            for_each_channel(group, segment, items, [&](Points points, const Sums& sums) {
                add_gains(points, items, sums);
            });
        }
        return choose_cut(group, segment, items, noise_floor);
    }

    // Of the first channel. Every thread of the group gets them.
    static INLINE Moments moments(ThreadGroup group, Span segment) {
        const Span items = group.thread_items(segment);
        return scan_moments(group, sequence.channel(0), segment, items).aggregate;
    }

  private:
    using Sums = ScanResult<Moments>;

    // The left size that screening gives where it cannot tell which cut is best.
    static constexpr int INCONCLUSIVE = -1;

    // Summing a channel again is cheaper than keeping its sums for every thread.
    template <typename Use>
    static INLINE void for_each_channel(ThreadGroup group, Span segment, Span items, Use use) {
#pragma unroll 1
        for (int channel = 0; channel < sequence.channels(); ++channel) {
            const Points points = sequence.channel(channel);
            const Sums sums = scan_moments(group, points, segment, items);
            if (Loss::is_included(sums.aggregate)) use(points, sums);
        }
    }

    // The moments of the segment before this thread's items, after them, and in all.
    // The aggregate always has its squares, which the loss and the screening need.
    static INLINE Sums scan_moments(ThreadGroup group, Points points, Span segment, Span items) {
        const Moments input = moments_of(points, items);
        Sums sums = WEIGHTED || Loss::SUMS_SQUARES
                        ? group.prefix_suffix_scan(input, MergeMoments())
                        : scan_unweighted(group, points, segment, items, input);
        if (!Loss::SUMS_SQUARES) {
            sums.aggregate.squares = group.sum(squares_about(sums.aggregate, points, items));
        }
        return sums;
    }

    // Without weights one point can be the anchor of all threads, which leaves plain sums to scan.
    static INLINE Sums scan_unweighted(ThreadGroup group, Points points, Span segment, Span items,
                                       const Moments& input) {
        const double anchor = points.values[segment.begin];
        const double about_anchor = fma(input.anchor - anchor, input.weight, input.shifted);
        const auto shifted = group.prefix_suffix_scan(about_anchor, Sum());
        const auto total =
            Loss::SUMS_TOTALS ? group.prefix_suffix_scan(input.total, Sum()) : ScanResult<double>{};
        return {
            {1.0 * (items.begin - segment.begin), anchor, shifted.prefix, total.prefix, 0},
            {1.0 * (segment.end - items.end), anchor, shifted.suffix, total.suffix, 0},
            {1.0 * segment.size(), anchor, shifted.aggregate, total.aggregate, 0},
        };
    }

    static INLINE Cut screen_one_channel(ThreadGroup group, Points points, Span segment, Span items,
                                         const Sums& sums) {
        TopTwo<float> top;
        for_each_bound<Loss>(points, segment, items, sums,
                             [&](int cut, float bound) { top.update(cut, bound); });
        top.drop_unlikely_argmax(group);
        const double gain = exact_gain(top.argmax, points, items, sums);
        return confirm(group, segment, top, Loss::bound_scale(sums.aggregate), gain,
                       Loss::noise_floor(sums.aggregate, segment.size()));
    }

    // The bounds of several channels are accumulated in the scratch row of the gains.
    static INLINE void add_bounds(Points points, Span segment, Span items, const Sums& sums) {
        double* bounds = sequence.gains();
        if (can_screen(sums.aggregate)) {
            const double scale = Loss::bound_scale(sums.aggregate);
            for_each_bound<Loss>(points, segment, items, sums, [&](int cut, float bound) {
                bounds[cut] = fma(static_cast<double>(bound), scale, bounds[cut]);
            });
        } else if (sums.aggregate.squares > 0) {
            for (int i = items.begin; i < items.end; ++i) {
                if (bounds[i] > minus_infinity()) bounds[i] = infinity();
            }
        }
    }

    // After add_bounds has run for every channel.
    static INLINE Cut screen_channels(ThreadGroup group, Span segment, Span items,
                                      double noise_floor) {
        TopTwo<double> top;
        for (int i = items.begin; i < items.end; ++i) top.update(i, sequence.gains()[i]);
        double gain = 0;
        for_each_channel(group, segment, items, [&](Points points, const Sums& sums) {
            gain += exact_gain(top.argmax, points, items, sums);
        });
        return confirm(group, segment, top, 1, gain, noise_floor);
    }

    // Each thread brings the exact `gain` of its argmax. The best of those is the segment's best,
    // unless the bound of some other cut, times `scale`, is high enough to tie with it.
    template <typename Bound>
    static INLINE Cut confirm(ThreadGroup group, Span segment, const TopTwo<Bound>& top,
                              double scale, double gain, double noise_floor) {
        const BestGain best(group.reduce_max(gain), noise_floor);
        const bool may_tie = top.runner_up >= 0 && !(top.runner_up * scale < best.tie_threshold);
        if (group.any(may_tie)) return {INCONCLUSIVE, 0};
        const int priority = cut_priority(top.argmax + 1 - segment.begin, segment.size());
        const int max_priority = group.reduce_max(gain >= best.tie_threshold ? priority : NO_CUT);
        return {left_size_of(max_priority, segment.size()), best.gain};
    }

    static INLINE double exact_gain(int cut, Points points, Span items, const Sums& sums) {
        if (cut < 0) return minus_infinity();
        const Moments left = merge(sums.prefix, moments_of(points, Span{items.begin, cut + 1}));
        const double gain = Loss::side_gain(left, sums.aggregate);
        const Moments right = merge(sums.suffix, moments_of(points, Span{cut + 1, items.end}));
        return gain + Loss::side_gain(right, sums.aggregate);
    }

    // Add one channel's exact gains: a forward pass for the left sides, a backward for the right.
    static INLINE void add_gains(Points points, Span items, const Sums& sums) {
        double* gains = sequence.gains();
        Moments side = sums.prefix;
#pragma unroll 1
        for (int i = items.begin; i < items.end; ++i) {
            side = merge(side, moments_of(points, i));
            if (gains[i] >= 0) gains[i] += Loss::side_gain(side, sums.aggregate);
        }
        side = sums.suffix;
#pragma unroll 1
        for (int i = items.end - 1; i >= items.begin; --i) {
            if (gains[i] >= 0) gains[i] += Loss::side_gain(side, sums.aggregate);
            side = merge(side, moments_of(points, i));
        }
    }
};
