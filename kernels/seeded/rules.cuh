// The constants and the penalty of the seeded search. binseg_gpu/_detection/rules.py explains them,
// and tests/gpu/test_rules.py compares the results of the two files.
#pragma once

#include "settings.cuh"

constexpr int MIN_SEED_WIDTH = 8, SEED_WIDTH_FACTOR = 4, MAX_SPAN = 12;
[[maybe_unused]] constexpr int MAX_SHIFT = 7;
constexpr int FREE_ROUNDS = 6, MAX_ROUNDS = 40, REPARTITION_ABOVE = 3;
constexpr double PENALTY_OFFSET = 3.7, AR1_SHRINK_SE = 1.5, AR1_BIAS_CORRECTION = 40;
constexpr double QUANTISATION_TAIL = 1.7, NEGLIGIBLE_RESIDUALS = 0x1p-30, TINY = 0x1p-1022;

INLINE double chi2_threshold(double level, double dof) {
    return level + (dof - 1) + sqrt(2 * (dof - 1) * level);
}

struct ResidualSums {
    double loss, squares, differences;
};

struct PenaltyParameters {
    double length, wanted_changes, seed_threshold, min_penalty, initial_dispersion, min_dispersion;
    double quantum_squared, loss_weight, pearson_weight, channels, dof, redundancy, ar1_cap;
    double uses_deviances;

    INLINE double penalty_factor(double changes) const {
        const double level = 2 * log(length / fmax(changes, 1.0)) + PENALTY_OFFSET;
        return redundancy * chi2_threshold(level, dof);
    }

    INLINE double nominal_penalty() const { return fmin(min_penalty, ar1_cap); }

    INLINE double initial_penalty(double changes) const {
        return fmax(penalty_factor(changes) * initial_dispersion, min_penalty);
    }

    INLINE double residual_penalty(double changes, const ResidualSums& residuals) const {
        const double factor = penalty_factor(changes);
        const double total = loss_weight * residuals.loss + pearson_weight * residuals.squares;
        double dispersion = total / (channels * fmax(length - 1 - 3 * changes, 1.0));
        const double rarity = log(quantum_squared / (dispersion + TINY) + 12);
        dispersion = fmax(dispersion, quantum_squared / (QUANTISATION_TAIL * rarity));
        const double residual_dof = channels * fmax(length - 1 - 2 * changes, 1.0);
        const double small_sample = total * (exp(factor / residual_dof) - 1);
        const double penalty = fmax(factor * fmax(dispersion, min_dispersion), small_sample);
        const double inflated = fmin(penalty * ar1_inflation(changes, residuals), ar1_cap);
        const double min_total = (loss_weight + pearson_weight) * min_dispersion * length;
        const bool has_noise = total >= NEGLIGIBLE_RESIDUALS * min_total;
        return fmax(fmax(penalty, inflated * has_noise), min_penalty);
    }

    INLINE double ar1_inflation(double changes, const ResidualSums& residuals) const {
        if (residuals.squares <= 0) return 1;
        const double raw = fmax(1 - residuals.differences / (2 * residuals.squares), 0.0);
        const double rho = fmax(raw - AR1_SHRINK_SE * (1 - raw * raw) / sqrt(length), 0.0);
        const double memory = 1 / fmax(1 - rho, 1 / length);
        const double bias = AR1_BIAS_CORRECTION * rho * rho * memory * changes / length;
        return (1 + rho) * memory * (1 + bias);
    }
};

INLINE double tolerance(double total, double penalty) {
    return 0x1p-44 * fabs(total) + 0x1p-30 * penalty;
}

INLINE bool has_improved(double total, double loss, double segments, double penalty) {
    return total < loss + penalty * segments - tolerance(total, penalty) * (1 + segments / 32);
}
