// The penalised cost of a path's models, as binseg_gpu/_selection/criteria.py defines it.
#pragma once

#include "paths/path.cuh"

struct Choice {
    int models;
    double cost;
};

// One sequence's column of the penalty's parameters, from binseg_gpu/_selection/criteria.py.
struct Criterion {
    const double* column;
    Index sequences;

    INLINE double first_ceiling() const { return parameter(0); }
    INLINE double penalty() const { return parameter(1); }  // of one change
    INLINE double max_segments() const { return parameter(2); }
    // Of a split, for each unit of log(left * right / (left + right)), as in the modified BIC.
    INLINE double size_penalty() const { return parameter(3); }
    // Where the noise is unknown, the fit is this times the log of the loss. Otherwise it is 0.
    INLINE double log_factor() const { return parameter(4); }
    // The loss that quantised data hides, and the scale of what a change gains from it by chance.
    INLINE double loss_floor() const { return parameter(5); }
    INLINE double chance_gain() const { return parameter(6); }
    INLINE double total_weight() const { return parameter(7); }
    INLINE double spread_constant() const { return parameter(8); }
    // Between neighbours that differ; infinity in a constant channel.
    INLINE double min_difference(int channel) const { return parameter(9 + channel); }

    INLINE double last_loss() const { return path.table.losses[path.models - 1]; }

    // The first model whose cost is the lowest but for rounding. An additive cost is taken relative
    // to the last model's loss, since the losses may be too large to show their differences.
    INLINE Choice choose() const {
        Choice choice = {1, infinity()};
        double later_gains = 0, later_size_terms = 0, min_cost = infinity();
#pragma unroll 1
        for (int changes = path.models - 1; changes >= 0; --changes) {
            const double loss = path.table.losses[changes];
            double cost = log_factor() > 0 ? logarithmic_fit(loss, changes) : later_gains;
            cost = cost + (changes ? penalty() * changes : 0) - size_penalty() * later_size_terms;
            if (changes >= max_segments()) cost = infinity();
            min_cost = fmin(min_cost, cost);
            const double tolerance = fabs(min_cost) < infinity() ? 0x1p-46 * fabs(min_cost) : 0;
            if (cost <= min_cost + tolerance) choice = {changes + 1, cost};
            later_gains += path.table.gains[changes];
            if (changes && size_penalty() > 0) {
                const double left = path.table.sizes[2 * changes];
                const double right = path.table.sizes[2 * changes + 1];
                later_size_terms += log(left * (right / (left + right)));
            }
        }
        return choice;
    }

    // The lowest cost that a model with this loss can have, `further` changes past the last.
    INLINE double cost_beyond(double loss, double further) const {
        constexpr double LOG_TWO = 0.69314718055994530942;
        const double changes = path.models - 1 + further;
        const double fit = log_factor() > 0 ? logarithmic_fit(loss, changes) : loss - last_loss();
        return fit + penalty() * changes - size_penalty() * further * LOG_TWO;
    }

    // About the gain that would pay for one more change.
    INLINE double break_even_gain() const {
        return log_factor() > 0 ? penalty() * (last_loss() + loss_floor()) / log_factor()
                                : penalty();
    }

  private:
    INLINE double parameter(int row) const { return column[row * sequences]; }

    INLINE double logarithmic_fit(double loss, double changes) const {
        double total = loss + loss_floor();
        // Only medians have a chance gain, so other kernels are spared the roots.
        // tests/gpu/test_kernel_parts.py checks that against the Python of every loss.
        if (Loss::USES_RANKS) {
            total += sqrt(chance_gain() * changes) * sqrt(fmin(loss, 2 * loss_floor()));
        }
        // A constant sequence has a total of 0, and takes the smallest subnormal instead.
        return log_factor() * log(total <= 0 ? __longlong_as_double(1) : total);
    }
};
