// The fit and the best cut of a segment, under a loss that takes everything from Moments.
// Each thread sums a run of neighbouring points, learns what lies around it, and walks through it.
#pragma once

#include "paths/screen.cuh"

// The compiler must keep whatever is shuffled, so fields that the loss never reads stay behind.
INLINE Moments exchange(const Moments& own, unsigned lanes, int step) {
    return {exchange(own.weight, lanes, step), exchange(own.anchor, lanes, step),
            exchange(own.shifted, lanes, step),
            Loss::SUMS_TOTALS ? exchange(own.total, lanes, step) : 0,
            Loss::SUMS_SQUARES ? exchange(own.squares, lanes, step) : 0};
}

// A side's squares cost a division at each merger, so they are kept only for a loss that reads them.
struct Merge {
    INLINE Moments operator()(const Moments& a, const Moments& b) const {
        Moments both = merge(a, b);
        if (!Loss::SUMS_SQUARES) both.squares = 0;
        return both;
    }
};

INLINE Moments moments_of(Points points, int at) {
    return {points.weight(at), points.values[at], 0, points.weight(at) * points.values[at], 0};
}

// The sum of w (x - mean of `centre`)^2.
INLINE double squares_about(const Moments& centre, Points points, Span run) {
    const double shift = centre.shifted / centre.weight;
    double squares = 0;
#pragma unroll 4
    for (int at = run.begin; at < run.end; ++at) {
        const double deviation = points.values[at] - centre.anchor - shift;
        squares = fma(points.weight(at) * deviation, deviation, squares);
    }
    return squares;
}

// The heaviest point is the anchor, since one of little weight can lie far from the mean.
INLINE Moments moments_of(Points points, Span run) {
    if (run.size() == 0) return {};
    int heaviest = run.begin;
    double most_weight = 0;
#pragma unroll 4
    for (int at = run.begin; WEIGHTED && at < run.end; ++at) {
        if (points.weight(at) > most_weight) {
            heaviest = at;
            most_weight = points.weight(at);
        }
    }
    Moments sum = {WEIGHTED ? 0.0 : run.size(), points.values[heaviest], 0, 0, 0};
#pragma unroll 4
    for (int at = run.begin; at < run.end; ++at) {
        const double weight = points.weight(at);
        if (WEIGHTED) sum.weight += weight;
        sum.shifted = fma(weight, points.values[at] - sum.anchor, sum.shifted);
        if (Loss::SUMS_TOTALS) sum.total = fma(weight, points.values[at], sum.total);
    }
    if (Loss::SUMS_SQUARES) sum.squares = squares_about(sum, points, run);
    return sum;
}

template <typename Loss>
struct MeanScan {
    // What a candidate counts against a launch's budget.
    static constexpr int COST = 1;

    static INLINE void prepare(ThreadGroup, Span) {}

    // Give the best cut if `is_cut`. The leader writes the parameters and the loss.
    static INLINE Cut visit(ThreadGroup group, Span segment, bool is_cut, double* parameters,
                            double* loss) {
        const Span run = group.run_in(segment);
        double total = 0, noise = 0;
        bool any_channel = false;
        // With one point in each run there is nothing to screen out.
        const bool screens = segment.size() > group.threads;
        if (MANY_CHANNELS && is_cut) open_gains(segment, run);
#pragma unroll 1
        for (int channel = 0; channel < sequence.channels(); ++channel) {
            const Points points = sequence.channel(channel);
            const ScanResult<Moments> around = surround(group, points, segment, run);
            if (group.leads()) Loss::fit(around.whole, parameters + channel, sequence.channels());
            if (!Loss::counts(around.whole)) continue;
            any_channel = true;
            total += Loss::loss(around.whole);
            if (group.leads()) *loss = total;
            if (!is_cut) continue;
            if (!MANY_CHANNELS) {
                if (screens && can_screen(around.whole)) {
                    const Cut cut = confirm_one_channel(group, points, segment, run, around);
                    if (cut.left_size != IN_DOUBT) return cut;
                }
                open_gains(segment, run);
            }
            noise += Loss::noise(around.whole, segment.size());
            if (MANY_CHANNELS && screens) {
                add_bounds(points, segment, run, around);
            } else {
                add_gains(points, run, around);
            }
        }
        if (!any_channel && group.leads()) *loss = minus_infinity();
        if (!is_cut || !any_channel) return {};
        if (MANY_CHANNELS && screens) {
            const Cut cut = confirm_channels(group, segment, run, noise);
            if (cut.left_size != IN_DOUBT) return cut;
            open_gains(segment, run);
            for_channels(group, segment, run, [&](Points points, const ScanResult<Moments>& around) {
                add_gains(points, run, around);
            });
        }
        return choose_cut(group, segment, run, noise);
    }

  private:
    static constexpr int IN_DOUBT = -1;

    // Summing a channel again is cheaper than keeping its sums for every thread.
    template <typename Use>
    static INLINE void for_channels(ThreadGroup group, Span segment, Span run, Use use) {
#pragma unroll 1
        for (int channel = 0; channel < sequence.channels(); ++channel) {
            const Points points = sequence.channel(channel);
            const ScanResult<Moments> around = surround(group, points, segment, run);
            if (Loss::counts(around.whole)) use(points, around);
        }
    }

    static INLINE ScanResult<Moments> surround(ThreadGroup group, Points points, Span segment, Span run) {
        const Moments own = moments_of(points, run);
        ScanResult<Moments> around = WEIGHTED || Loss::SUMS_SQUARES
                                     ? group.prefix_suffix_scan(own, Merge())
                                     : surround_evenly(group, points, segment, run, own);
        if (!Loss::SUMS_SQUARES) {
            around.whole.squares = group.sum(squares_about(around.whole, points, run));
        }
        return around;
    }

    // Among equal weights any point serves as the anchor of all, and plain sums are left.
    static INLINE ScanResult<Moments> surround_evenly(ThreadGroup group, Points points, Span segment, Span run,
                                                  const Moments& own) {
        const double anchor = points.values[segment.begin];
        const double about_anchor = fma(own.anchor - anchor, own.weight, own.shifted);
        const auto shifted = group.prefix_suffix_scan(about_anchor, Add());
        const auto total = Loss::SUMS_TOTALS ? group.prefix_suffix_scan(own.total, Add()) : ScanResult<double>{};
        return {
            {1.0 * (run.begin - segment.begin), anchor, shifted.before, total.before, 0},
            {1.0 * (segment.end - run.end), anchor, shifted.after, total.after, 0},
            {1.0 * segment.size(), anchor, shifted.whole, total.whole, 0},
        };
    }

    static INLINE Cut confirm_one_channel(ThreadGroup group, Points points, Span segment, Span run,
                                          const ScanResult<Moments>& around) {
        Screened<float> found;
        for_bounds<Loss>(points, segment, run, around,
                         [&](int at, float bound) { found.see(at, bound); });
        found.drop_unlikely_lead(group);
        const double gain = gain_after(found.lead, points, run, around);
        return settle(group, segment, found, Loss::rough_unit(around.whole), gain,
                      Loss::noise(around.whole, segment.size()));
    }

    // The bounds of several channels are added up in the place of the gains.
    static INLINE void add_bounds(Points points, Span segment, Span run,
                                  const ScanResult<Moments>& around) {
        double* bounds = sequence.gains();
        if (can_screen(around.whole)) {
            const double unit = Loss::rough_unit(around.whole);
            for_bounds<Loss>(points, segment, run, around, [&](int at, float bound) {
                bounds[at] = fma(static_cast<double>(bound), unit, bounds[at]);
            });
        } else if (around.whole.squares > 0) {
            for (int at = run.begin; at < run.end; ++at) {
                if (bounds[at] > minus_infinity()) bounds[at] = infinity();
            }
        }
    }

    static INLINE Cut confirm_channels(ThreadGroup group, Span segment, Span run, double noise) {
        Screened<double> found;
        for (int at = run.begin; at < run.end; ++at) found.see(at, sequence.gains()[at]);
        double gain = 0;
        for_channels(group, segment, run, [&](Points points, const ScanResult<Moments>& around) {
            gain += gain_after(found.lead, points, run, around);
        });
        return settle(group, segment, found, 1, gain, noise);
    }

    // Each thread has the exact gain of its likeliest cut. That settles the segment, unless the
    // bound of some other cut reaches a tie with the best.
    template <typename Bound>
    static INLINE Cut settle(ThreadGroup group, Span segment, const Screened<Bound>& found, double unit,
                             double gain, double noise) {
        const Best best(group.greatest(gain), noise);
        const bool has_rival = found.runner_up >= 0 && !(found.runner_up * unit < best.threshold);
        if (group.any(has_rival)) return {IN_DOUBT, 0};
        const int own = rank_of(found.lead + 1 - segment.begin, segment.size());
        const int rank = group.greatest(gain >= best.threshold ? own : NO_CUT);
        return {left_size_of(rank, segment.size()), best.gain};
    }

    static INLINE double gain_after(int at, Points points, Span run,
                                    const ScanResult<Moments>& around) {
        if (at < 0) return minus_infinity();
        const Moments left = merge(around.before, moments_of(points, Span{run.begin, at + 1}));
        const double gain = Loss::side_gain(left, around.whole);
        const Moments right = merge(around.after, moments_of(points, Span{at + 1, run.end}));
        return gain + Loss::side_gain(right, around.whole);
    }

    static INLINE void add_gains(Points points, Span run, const ScanResult<Moments>& around) {
        double* gains = sequence.gains();
        Moments side = around.before;
#pragma unroll 1
        for (int at = run.begin; at < run.end; ++at) {
            side = merge(side, moments_of(points, at));
            if (gains[at] >= 0) gains[at] += Loss::side_gain(side, around.whole);
        }
        side = around.after;
#pragma unroll 1
        for (int at = run.end - 1; at >= run.begin; --at) {
            if (gains[at] >= 0) gains[at] += Loss::side_gain(side, around.whole);
            side = merge(side, moments_of(points, at));
        }
    }
};
