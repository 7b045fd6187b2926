// The terms of the seeded search, as binseg_gpu/_detection/rules.py defines and explains them.
#pragma once

#include "settings.cuh"

constexpr int LEAST_SEED = 8, SEED_LENGTHS = 4, SPAN = 12, SLACK = 7;
constexpr int FREE_ROUNDS = 6, MOST_ROUNDS = 40, LEAST_COARSE = 3;
constexpr double BASE = 3.7, DOUBT = 1.5, HIDDEN = 40, GRAIN = 1.7, TINY = 0x1p-1022;

struct Scatter {
    double loss, squares, steps;
};

struct Terms {
    double points, changes, threshold, least_price, first_unit, least_unit, grain;
    double per_loss, per_square, channels, degrees, repeats, cap;

    INLINE double charge(double found) const {
        const double alone = 2 * log(points / fmax(found, 1.0)) + BASE, others = degrees - 1;
        return repeats * (alone + others + sqrt(2 * others * alone));
    }

    INLINE double first_price(double found) const {
        return fmax(charge(found) * first_unit, least_price);
    }

    INLINE double next_price(double found, const Scatter& scatter) const {
        const double units = charge(found);
        const double total = per_loss * scatter.loss + per_square * scatter.squares;
        double unit = total / (channels * fmax(points - 1 - 3 * found, 1.0));
        unit = fmax(unit, grain / (GRAIN * log(grain / (unit + TINY) + 12)));
        const double freedom = channels * fmax(points - 1 - 2 * found, 1.0);
        const double price =
            fmax(units * fmax(unit, least_unit), total * (exp(units / freedom) - 1));
        return fmax(fmax(price, fmin(price * inflation(found, scatter), cap)), least_price);
    }

    INLINE double inflation(double found, const Scatter& scatter) const {
        if (scatter.squares <= 0) return 1;
        const double seen = fmax(1 - scatter.steps / (2 * scatter.squares), 0.0);
        const double sure = fmax(seen - DOUBT * (1 - seen * seen) / sqrt(points), 0.0);
        const double memory = 1 / fmax(1 - sure, 1 / points);
        return (1 + sure) * memory * (1 + HIDDEN * sure * sure * memory * found / points);
    }
};

INLINE double tolerance(double total, double price) {
    return 0x1p-44 * fabs(total) + 0x1p-30 * price;
}

INLINE bool has_fallen(double total, double loss, double segments, double price) {
    return total < loss + price * segments - tolerance(total, price) * (1 + segments / 32);
}
