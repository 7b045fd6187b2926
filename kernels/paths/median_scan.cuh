// The fit and the best cut of a segment under l1 and laplace.
// Each thread follows the medians of both sides through its own run of cuts.
#pragma once

#include "paths/running_median.cuh"

struct MedianScan {
    // What a candidate counts against a launch's budget. A thread may walk half of the ranks to
    // reach its first median, and the others wait for it.
    static constexpr int COST = 4 + TEAM_THREADS / 2;

    static INLINE void prepare(ThreadGroup group, Span segment) {
        for (int channel = 0; channel < sequence.channels(); ++channel) {
            sort_channel(group, channel, segment);
        }
    }

    // Give the best cut if `is_cut`. The leader writes the parameters and the loss.
    static INLINE Cut visit(ThreadGroup group, Span segment, bool is_cut, double* parameters,
                            double* loss) {
        // What rounding leaves of a gain of zero, for each unit of weight, where there is a spread.
        constexpr double SPREAD_NOISE = 0x1p-92;
        const Span run = group.run_in(segment);
        const int channels = sequence.channels();
        double total = 0, noise = 0;
        bool any_channel = !HAS_SPREAD;
        if (is_cut) open_gains(segment, run);
#pragma unroll 1
        for (int channel = 0; channel < channels; ++channel) {
            const Ranking ranking = {sequence.channel(channel), order_row(channel), segment};
            const Fit whole = fit(group, ranking, run);
            const double scale = whole.deviation / whole.weight;
            if (group.leads()) {
                parameters[channel] = (ranking.value(whole.lower) + ranking.value(whole.upper)) / 2;
                if (HAS_SPREAD) parameters[channels + channel] = scale;
            }
            if (HAS_SPREAD ? scale == 0 : whole.deviation == 0) continue;
            any_channel = true;
            total += HAS_SPREAD ? whole.weight * (log(2 * scale) + 1) : whole.deviation;
            if (HAS_SPREAD) noise += SPREAD_NOISE * whole.weight;
            if (is_cut) add_gains(group, ranking, run, whole.lower, scale);
        }
        if (group.leads()) *loss = any_channel ? total : minus_infinity();
        if (!is_cut || !any_channel) return {};
        const Cut cut = choose_cut(group, segment, run, noise);
        for (int channel = 0; channel < channels; ++channel) {
            separate(group, channel, segment, run, segment.begin + cut.left_size);
        }
        return cut;
    }

  private:
    struct Fit {
        int lower, upper;  // the ranks of the two medians
        double weight, deviation;
    };

    static INLINE Fit fit(ThreadGroup group, const Ranking& ranking, Span run) {
        const int begin = ranking.segment.begin, size = ranking.segment.size();
        Fit whole = {begin + (size - 1) / 2, begin + size / 2, static_cast<double>(size), 0};
        if (WEIGHTED) {
            double own = 0;
            for (int rank = run.begin; rank < run.end; ++rank) own += ranking.weight(rank);
            const ScanResult<double> around = group.prefix_suffix_scan(own, Add());
            double passed = 0;
            int lower = 0, upper = 0;
            for (int rank = run.begin; rank < run.end; ++rank) {
                passed += ranking.weight(rank);
                const double below = around.before + passed, above = around.after + (own - passed);
                lower += below < above * (1 - BALANCE_TOLERANCE);
                upper += below <= above * (1 + BALANCE_TOLERANCE);
            }
            whole = {begin + group.sum(lower), begin + group.sum(upper), around.whole, 0};
        }
        const double median = ranking.value(whole.lower);
        for (int at = run.begin; at < run.end; ++at) {
            whole.deviation += ranking.points.weight(at) * fabs(ranking.points.values[at] - median);
        }
        whole.deviation = group.sum(whole.deviation);
        return whole;
    }

    static INLINE void add_gains(ThreadGroup group, const Ranking& ranking, Span run, int centre,
                                 double scale) {
        ranking.index(group, run);
        Balance own = {};
        for (int at = run.begin; at < run.end; ++at) {
            const double weight = ranking.points.weight(at);
            const int rank = rank_row()[at];
            own = own + Balance{weight, rank > centre ? weight : rank < centre ? -weight : 0};
        }
        const ScanResult<Balance> around = group.prefix_suffix_scan(own, Add());
#pragma unroll 1
        for (int direction = 1; direction >= -1; direction -= 2) {
            const Walk walk = {direction > 0 ? run.begin : run.end - 1, run.size(), direction};
            Balance side = around.before;
            if (direction < 0) side = around.after;
            RunningMedian median(ranking, centre, direction, walk.first - direction, side);
            if (HAS_SPREAD) {
                add_spread_gains(group, ranking.points, walk, median, side.weight, scale);
            } else {
                add_savings(walk, median);
            }
        }
    }

    // A run from one end. A point is on the left side of its own cut, so leftwards each gain is
    // due before its point joins the side, and rightwards after.
    struct Walk {
        int first, points, direction;

        INLINE int place(int step) const { return first + step * direction; }
    };

    // Only allowed cuts are settled: the median of a shorter side could be a huge outlier.
    static INLINE void add_savings(Walk walk, RunningMedian& median) {
        for (int step = 0; step < walk.points; ++step) {
            double& gain = sequence.gains()[walk.place(step)];
            if (walk.direction > 0) median.include();
            if (gain >= 0) {
                median.settle();
                gain += median.saving();
            }
            if (walk.direction < 0) median.include();
        }
    }

    // A side's deviation is known only once every thread has added up its own part of it.
    static INLINE void add_spread_gains(ThreadGroup group, Points points, Walk walk, RunningMedian& median,
                                        double weight, double scale) {
        double *gains = sequence.gains(), *deviations = sequence.row(1), own = 0;
        if (walk.points) median.settle();
        for (int step = 0; step < walk.points; ++step) {
            const int at = walk.place(step);
            const double deviation = own, saving = median.saving();
            own += median.grow();
            deviations[at] = walk.direction > 0 ? own : deviation;
            gains[at] += (walk.direction > 0 ? median.saving() : saving) / scale;
        }
        const ScanResult<double> around = group.prefix_suffix_scan(own, Add());
        const double outside = walk.direction > 0 ? around.before : around.after;
        for (int step = 0; step < walk.points; ++step) {
            const int at = walk.place(step);
            if (walk.direction > 0) weight += points.weight(at);
            if (gains[at] >= 0) {
                const double spread = (outside + deviations[at]) / weight;
                gains[at] += spread > 0 ? weight * divergence(spread, scale) : minus_infinity();
            }
            if (walk.direction < 0) weight += points.weight(at);
        }
    }
};
