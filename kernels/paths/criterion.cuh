// The penalised cost of a path's models, as binseg_gpu/_selection/criteria.py defines it.
#pragma once

#include "paths/path.cuh"

struct Choice {
    int models;
    double cost;
};

// One sequence's column of the table that binseg_gpu/_selection/penalties.py makes.
struct Criterion {
    const double* column;
    Index sequences;

    INLINE double first_ceiling() const { return term(0); }
    INLINE double price() const { return term(1); }
    INLINE double most_segments() const { return term(2); }
    INLINE double size_price() const { return term(3); }
    INLINE double factor() const { return term(4); }  // 0 where the cost is additive
    INLINE double floor() const { return term(5); }
    INLINE double jump() const { return term(6); }
    INLINE double total_weight() const { return term(7); }
    INLINE double spread_constant() const { return term(8); }
    INLINE double least_step(int channel) const { return term(9 + channel); }

    INLINE double last_loss() const { return path.table.losses[path.models - 1]; }

    // The first model whose cost is the least but for rounding.
    INLINE Choice choose() const {
        Choice choice = {1, infinity()};
        double gains_to_come = 0, size_terms_to_come = 0, least = infinity();
#pragma unroll 1
        for (int changes = path.models - 1; changes >= 0; --changes) {
            const double loss = path.table.losses[changes];
            double cost = factor() > 0 ? logarithmic_fit(loss, changes) : gains_to_come;
            cost = cost + (changes ? price() * changes : 0) - size_price() * size_terms_to_come;
            if (changes >= most_segments()) cost = infinity();
            least = fmin(least, cost);
            const double slack = fabs(least) < infinity() ? 0x1p-46 * fabs(least) : 0;
            if (cost <= least + slack) choice = {changes + 1, cost};
            gains_to_come += path.table.gains[changes];
            if (changes && size_price() > 0) {
                const double left = path.table.sizes[2 * changes];
                const double right = path.table.sizes[2 * changes + 1];
                size_terms_to_come += log(left * (right / (left + right)));
            }
        }
        return choice;
    }

    // The least cost of a model with this loss, `further` changes past the last.
    INLINE double cost_beyond(double loss, double further) const {
        constexpr double LOG_TWO = 0.69314718055994530942;
        const double changes = path.models - 1 + further;
        const double fit = factor() > 0 ? logarithmic_fit(loss, changes) : loss - last_loss();
        return fit + price() * changes - size_price() * further * LOG_TWO;
    }

    // About the gain that would pay for one more change.
    INLINE double break_even_gain() const {
        return factor() > 0 ? price() * (last_loss() + floor()) / factor() : price();
    }

  private:
    INLINE double term(int row) const { return column[row * sequences]; }

    INLINE double logarithmic_fit(double loss, double changes) const {
        double total = loss + floor();
        if (Loss::USES_RANKS) total += sqrt(jump() * changes) * sqrt(fmin(loss, 2 * floor()));
        return factor() * log(total <= 0 ? __longlong_as_double(1) : total);
    }
};
