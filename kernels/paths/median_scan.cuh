// The fit and the best cut of a segment under l1 and laplace.
// Each thread keeps a running median of the left side through its items, and then of the right.
#pragma once

#include "paths/running_median.cuh"

struct MedianScan {
    // What a candidate cut counts against a launch's budget. A thread may walk half of the ranks to
    // reach its first median, and the others wait for it.
    static constexpr int COST = 4 + BLOCK_THREADS / 2;

    // Once for a segment that is not the child of one that fit_and_cut has cut.
    static INLINE void prepare(ThreadGroup group, Span segment) {
        for (int channel = 0; channel < sequence.channels(); ++channel) {
            sort_channel(group, channel, segment);
        }
    }

    // The group's leader writes the parameters and the loss. If `wants_cut`, every thread gets the
    // best cut, and the order of the points is partitioned at it.
    static INLINE Cut fit_and_cut(ThreadGroup group, Span segment, bool wants_cut,
                                  double* parameters, double* loss) {
        // Under laplace, the gain that rounding error can give for each unit of weight.
        constexpr double SPREAD_NOISE_FLOOR = 0x1p-92;
        const Span items = group.thread_items(segment);
        const int channels = sequence.channels();
        double total_loss = 0, noise_floor = 0;
        bool any_channel = !HAS_SPREAD;
        if (wants_cut) init_gains(segment, items);
#pragma unroll 1
        for (int channel = 0; channel < channels; ++channel) {
            const Ranking ranking = {sequence.channel(channel), order_row(channel), segment};
            const Fit whole = fit(group, ranking, items);
            const double scale = whole.deviation / whole.weight;
            if (group.is_leader()) {
                parameters[channel] = (ranking.value(whole.lower) + ranking.value(whole.upper)) / 2;
                if (HAS_SPREAD) parameters[channels + channel] = scale;
            }
            if (HAS_SPREAD ? scale == 0 : whole.deviation == 0) continue;
            any_channel = true;
            total_loss += HAS_SPREAD ? whole.weight * (log(2 * scale) + 1) : whole.deviation;
            if (HAS_SPREAD) noise_floor += SPREAD_NOISE_FLOOR * whole.weight;
            if (wants_cut) add_gains(group, ranking, items, whole.lower, scale);
        }
        if (group.is_leader()) *loss = any_channel ? total_loss : minus_infinity();
        if (!wants_cut || !any_channel) return {};
        const Cut cut = choose_cut(group, segment, items, noise_floor);
        for (int channel = 0; channel < channels; ++channel) {
            stable_partition(group, channel, segment, items, segment.begin + cut.left_size);
        }
        return cut;
    }

  private:
    struct Fit {
        int lower, upper;  // the ranks of the lower and upper median
        double weight, deviation;
    };

    static INLINE Fit fit(ThreadGroup group, const Ranking& ranking, Span items) {
        const int begin = ranking.segment.begin, size = ranking.segment.size();
        Fit whole = {begin + (size - 1) / 2, begin + size / 2, static_cast<double>(size), 0};
        if (WEIGHTED) {
            // Count the ranks up to which less than half of the weight lies, and at most half.
            double weight = 0;
            for (int rank = items.begin; rank < items.end; ++rank) weight += ranking.weight(rank);
            const ScanResult<double> sums = group.prefix_suffix_scan(weight, Sum());
            double passed = 0;
            int lower = 0, upper = 0;
            for (int rank = items.begin; rank < items.end; ++rank) {
                passed += ranking.weight(rank);
                const double below = sums.prefix + passed, above = sums.suffix + (weight - passed);
                lower += below < above * (1 - BALANCE_TOLERANCE);
                upper += below <= above * (1 + BALANCE_TOLERANCE);
            }
            whole = {begin + group.sum(lower), begin + group.sum(upper), sums.aggregate, 0};
        }
        const double median = ranking.value(whole.lower);
        for (int i = items.begin; i < items.end; ++i) {
            whole.deviation += ranking.points.weight(i) * fabs(ranking.points.values[i] - median);
        }
        whole.deviation = group.sum(whole.deviation);
        return whole;
    }

    // `centre` is the rank of the segment's median, and `scale` its mean absolute deviation.
    static INLINE void add_gains(ThreadGroup group, const Ranking& ranking, Span items, int centre,
                                 double scale) {
        ranking.build_index(group, items);
        Balance input = {};
        for (int i = items.begin; i < items.end; ++i) {
            const double weight = ranking.points.weight(i);
            const int rank = rank_row()[i];
            input = input + Balance{weight, rank > centre ? weight : rank < centre ? -weight : 0};
        }
        const ScanResult<Balance> sums = group.prefix_suffix_scan(input, Sum());
#pragma unroll 1
        for (int direction = 1; direction >= -1; direction -= 2) {
            const Pass pass = {direction > 0 ? items.begin : items.end - 1, items.size(),
                               direction};
            Balance side = sums.prefix;
            if (direction < 0) side = sums.suffix;
            RunningMedian median(ranking, centre, direction, pass.first - direction, side);
            if (HAS_SPREAD) {
                add_laplace_gains(group, ranking.points, pass, median, side.weight, scale);
            } else {
                add_l1_gains(pass, median);
            }
        }
    }

    // A thread's items, forwards for the left sides or backwards for the right. Point i is left of
    // the cut at i, so it joins the side before that gain is taken forwards, and after backwards.
    struct Pass {
        int first, count, direction;

        INLINE int position(int k) const { return first + k * direction; }
    };

    // The median moves only at allowed cuts, since that of a shorter side could be a huge outlier.
    static INLINE void add_l1_gains(Pass pass, RunningMedian& median) {
        for (int k = 0; k < pass.count; ++k) {
            double& gain = sequence.gains()[pass.position(k)];
            if (pass.direction > 0) median.push();
            if (gain >= 0) {
                median.rebalance();
                gain += median.saving();
            }
            if (pass.direction < 0) median.push();
        }
    }

    // These need each side's deviation, which is a prefix sum of what its points added to it.
    // `weight` is that of the side before the pass.
    static INLINE void add_laplace_gains(ThreadGroup group, Points points, Pass pass,
                                         RunningMedian& median, double weight, double scale) {
        double *gains = sequence.gains(), *deviations = sequence.scratch_row(1), added = 0;
        if (pass.count) median.rebalance();
        for (int k = 0; k < pass.count; ++k) {
            const int i = pass.position(k);
            const double added_before = added, saving_before = median.saving();
            added += median.push_and_rebalance();
            deviations[i] = pass.direction > 0 ? added : added_before;
            gains[i] += (pass.direction > 0 ? median.saving() : saving_before) / scale;
        }
        const ScanResult<double> sums = group.prefix_suffix_scan(added, Sum());
        const double of_other_threads = pass.direction > 0 ? sums.prefix : sums.suffix;
        for (int k = 0; k < pass.count; ++k) {
            const int i = pass.position(k);
            if (pass.direction > 0) weight += points.weight(i);
            if (gains[i] >= 0) {
                const double spread = (of_other_threads + deviations[i]) / weight;
                gains[i] += spread > 0 ? weight * divergence(spread, scale) : minus_infinity();
            }
            if (pass.direction < 0) weight += points.weight(i);
        }
    }
};
