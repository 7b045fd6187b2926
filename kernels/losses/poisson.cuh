// A change in the rate of counts.
#pragma once

#include "moments.cuh"

struct Poisson {
    static constexpr int PARAMETERS = 1;

    // Counts have one sign, so their plain sum cancels nothing, even beside a lone spike.
    static INLINE double rate(const Moments& whole) {
        return whole.squares > 0 ? whole.total / whole.weight : whole.mean();
    }

    // S log(S / E) - (S - E), for a side with the sum S where the whole's rate predicts E.
    // The caller has S - E to more digits than a subtraction here would give.
    static INLINE double deviance(double sum, double expected, double excess) {
        if (sum == 0) return expected;
        const double relative = excess / (sum + expected);
        if (fabs(relative) > 0.25) return fma(sum, log(sum / expected), -excess);
        // log(S / E) is 2 atanh(relative), and the first term of that series cancels by hand.
        const double square = relative * relative;
        double series = 0;
#pragma unroll
        for (int power = 25; power >= 3; power -= 2) series = fma(series, square, 2.0 / power);
        return relative * fma(sum * square, series, excess);
    }

    static INLINE void fit(const Moments& whole, double* parameters, Index) {
        parameters[0] = rate(whole);
    }

    static INLINE bool counts(const Moments&) { return true; }

    static INLINE double loss(const Moments& whole) {
        return whole.total > 0 ? whole.total * (1 - log(rate(whole))) : 0;
    }

    static INLINE double gain(const Moments& left, const Moments& right, const Moments& whole) {
        const double excess = Contrast(left, right).excess(), mean = rate(whole);
        return deviance(left.total, mean * left.weight, excess) +
               deviance(right.total, mean * right.weight, -excess);
    }

    static INLINE double noise(const Moments& whole, Index size) {
        return whole.total > 0 ? rounding_share(size) * whole.squares / rate(whole) : 0;
    }
};
