// Whether a model past the end of a path could beat the best one on it, judged by the differences
// between neighbouring points. binseg_gpu/_selection/lookahead.py gives the estimates' reasons.
// Every thread of the block must make each call, and the leader gets the answer.
#pragma once

#include "paths/criterion.cuh"

// Each estimate is lowered by about this many of its standard errors.
constexpr double MARGIN = 3;

// Call use(i) for this thread's share of the pairs (i, i + 1) within the last model's segments.
template <typename Use>
INLINE void for_each_pair(Use use) {
#pragma unroll 1
    for (int slot = 0; slot < 2 * path.models; ++slot) {
        if (!path.is_leaf(slot)) continue;
        const Span leaf = path.segment(slot);
#pragma unroll 1
        for (int i = leaf.begin + threadIdx.x; i < leaf.end - 1; i += BLOCK_THREADS) use(i);
    }
}

// The loss with every point as its own segment, lowered by a bound on its rounding error.
template <typename Loss>
INLINE double saturated_loss() {
    double loss = 0;
#pragma unroll 1
    for (int channel = 0; channel < sequence.channels(); ++channel) {
        const Points points = sequence.channel(channel);
#pragma unroll 1
        for (int i = threadIdx.x; i < sequence.length; i += BLOCK_THREADS) {
            loss += Loss::lone_loss(points.values[i]) * points.weight(i);
        }
    }
    loss = ThreadGroup::whole_block().sum(loss);
    return loss - 0x1p-40 * fabs(loss);
}

// A low estimate of a later model's cost. A pair whose loss is above a threshold counts as a change
// that the model would add, and any other as noise that it would keep. Two thresholds are tried.
template <typename Loss>
INLINE double reachable_cost(const Criterion& criterion) {
    const ThreadGroup group = ThreadGroup::whole_block();
    const double threshold = criterion.break_even_gain();
    double min_loss = 0, noise = 0, low_noise = 0;
    if constexpr (Loss::HAS_LONE_LOSS) min_loss = saturated_loss<Loss>();
    int changes = 0, low_changes = 0;
    for_each_pair([&](int i) {
        double pair_loss = 0;
#pragma unroll 1
        for (int channel = 0; channel < sequence.channels(); ++channel) {
            const Points points = sequence.channel(channel);
            pair_loss += Loss::pair_loss(points.values[i], points.weight(i), points.values[i + 1],
                                         points.weight(i + 1));
        }
        const bool is_noise = pair_loss <= threshold, is_low_noise = pair_loss <= threshold / 16;
        noise += pair_loss * is_noise;
        low_noise += pair_loss * is_low_noise;
        changes += !is_noise;
        low_changes += !is_low_noise;
    });
    const double shrinkage = fmax(1 - MARGIN / sqrt(static_cast<double>(sequence.length)), 0.0);
    const auto cost_with = [&](double thread_noise, int thread_changes) {
        const double loss = min_loss + shrinkage * group.sum(thread_noise);
        return criterion.cost_beyond(loss, fmax(shrinkage * group.sum(thread_changes), 1.0));
    };
    const double cost = cost_with(noise, changes), other = cost_with(low_noise, low_changes);
    return other < cost || other != other ? other : cost;
}

// The same for a loss with a spread, from the mean logarithm of the absolute differences.
INLINE double reachable_spread_cost(const Criterion& criterion) {
    const ThreadGroup group = ThreadGroup::whole_block();
    double weight = 0, squared_weight = 0, logarithms = 0;
    for_each_pair([&](int i) {
        const double point_weight = sequence.channel(0).weight(i);
        weight += point_weight;
        squared_weight += point_weight * point_weight;
    });
    int channels = 0;  // that are not constant
#pragma unroll 1
    for (int channel = 0; channel < sequence.channels(); ++channel) {
        if (criterion.min_difference(channel) == infinity()) continue;
        ++channels;
        const Points points = sequence.channel(channel);
        const double min_spread = criterion.min_difference(channel) / sqrt(1.0 * sequence.length);
        for_each_pair([&](int i) {
            const double difference = fabs(points.values[i + 1] - points.values[i]);
            logarithms += points.weight(i) * log(fmax(difference, min_spread));
        });
    }
    weight = group.sum(weight);
    const double total = criterion.total_weight(), last = criterion.last_loss();
    const double estimate =
        total * (group.sum(logarithms) / weight + channels * criterion.spread_constant());
    const double error = total * channels * sqrt(group.sum(squared_weight)) / weight;
    return criterion.cost_beyond((last < estimate ? last : estimate) - MARGIN * error, 1);
}

// The number of further changes that a later model could pay for and still beat `best_cost`.
// 0 means that the choice is safe.
template <typename Loss>
INLINE double affordable_changes(const Criterion& criterion, double best_cost) {
    double improvement = best_cost;
    if constexpr (Loss::PARAMETERS == 2) {
        improvement -= reachable_spread_cost(criterion);
    } else {
        improvement -= reachable_cost<Loss>(criterion);
    }
    // An estimate that overflowed proves nothing, so fmin turns NaN into infinity.
    return improvement <= 0 ? 0 : fmin(improvement / criterion.penalty(), infinity());
}
