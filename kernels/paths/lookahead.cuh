// Whether a model past the end of a path could beat the best one on it.
// binseg_gpu/_selection/lookahead.py defines the estimates and gives their reasons.
// Every thread of the block must make each call, and the leader gets the answer.
#pragma once

#include "paths/criterion.cuh"

constexpr double MARGIN = 3;

// Call `use` with this thread's share of the points whose next one lies in the same segment.
template <typename Use>
INLINE void for_open_pairs(Use use) {
#pragma unroll 1
    for (int slot = 0; slot < 2 * path.models; ++slot) {
        if (!path.is_leaf(slot)) continue;
        const Span leaf = path.segment(slot);
#pragma unroll 1
        for (int at = leaf.begin + threadIdx.x; at < leaf.end - 1; at += TEAM_THREADS) use(at);
    }
}

// The loss with every point as its own segment.
template <typename Loss>
INLINE double least_loss() {
    double loss = 0;
#pragma unroll 1
    for (int channel = 0; channel < sequence.channels(); ++channel) {
        const Points points = sequence.channel(channel);
#pragma unroll 1
        for (int at = threadIdx.x; at < sequence.length; at += TEAM_THREADS) {
            loss += Loss::lone_loss(points.values[at]) * points.weight(at);
        }
    }
    loss = ThreadGroup::whole_block().sum(loss);
    return loss - 0x1p-40 * fabs(loss);
}

template <typename Loss>
INLINE double reachable_cost(const Criterion& criterion) {
    const ThreadGroup group = ThreadGroup::whole_block();
    const double gain = criterion.break_even_gain();
    double least = 0, noise = 0, quiet_noise = 0;
    if constexpr (Loss::HAS_LONE_LOSS) least = least_loss<Loss>();
    int changes = 0, faint_changes = 0;
    for_open_pairs([&](int at) {
        double term = 0;
#pragma unroll 1
        for (int channel = 0; channel < sequence.channels(); ++channel) {
            const Points points = sequence.channel(channel);
            term += Loss::pair_loss(points.values[at], points.weight(at), points.values[at + 1],
                                    points.weight(at + 1));
        }
        const bool is_noise = term <= gain, is_quiet = term <= gain / 16;
        noise += term * is_noise;
        quiet_noise += term * is_quiet;
        changes += !is_noise;
        faint_changes += !is_quiet;
    });
    const double trust = fmax(1 - MARGIN / sqrt(static_cast<double>(sequence.length)), 0.0);
    const auto cost_with = [&](double own_noise, int own_changes) {
        const double loss = least + trust * group.sum(own_noise);
        return criterion.cost_beyond(loss, fmax(trust * group.sum(own_changes), 1.0));
    };
    const double cost = cost_with(noise, changes), other = cost_with(quiet_noise, faint_changes);
    return other < cost || other != other ? other : cost;
}

INLINE double reachable_spread_cost(const Criterion& criterion) {
    const ThreadGroup group = ThreadGroup::whole_block();
    double weight = 0, squared_weight = 0, logarithms = 0;
    for_open_pairs([&](int at) {
        const double own = sequence.channel(0).weight(at);
        weight += own;
        squared_weight += own * own;
    });
    int channels = 0;
#pragma unroll 1
    for (int channel = 0; channel < sequence.channels(); ++channel) {
        if (criterion.least_step(channel) == infinity()) continue;
        ++channels;
        const Points points = sequence.channel(channel);
        const double least = criterion.least_step(channel) / sqrt(1.0 * sequence.length);
        for_open_pairs([&](int at) {
            const double distance = fabs(points.values[at + 1] - points.values[at]);
            logarithms += points.weight(at) * log(fmax(distance, least));
        });
    }
    weight = group.sum(weight);
    const double total = criterion.total_weight(), last = criterion.last_loss();
    const double estimate =
        total * (group.sum(logarithms) / weight + channels * criterion.spread_constant());
    const double error = total * channels * sqrt(group.sum(squared_weight)) / weight;
    return criterion.cost_beyond((last < estimate ? last : estimate) - MARGIN * error, 1);
}

// The number of changes that a later model could still pay for; 0 if the choice is safe.
template <typename Loss>
INLINE double changes_in_doubt(const Criterion& criterion, double best_cost) {
    double lead = best_cost;
    if constexpr (Loss::PARAMETERS == 2) {
        lead -= reachable_spread_cost(criterion);
    } else {
        lead -= reachable_cost<Loss>(criterion);
    }
    // An estimate that overflowed proves nothing.
    return lead <= 0 ? 0 : fmin(lead / criterion.price(), infinity());
}
