// A change in the mean of normal data.
#pragma once

#include "moments.cuh"

struct MeanNorm {
    static constexpr int PARAMETERS = 1;

    static INLINE void fit(const Moments& whole, double* parameters, Index) {
        parameters[0] = whole.mean();
    }

    static INLINE bool counts(const Moments&) { return true; }

    static INLINE double loss(const Moments& whole) { return whole.squares; }

    static INLINE double gain(const Moments& left, const Moments& right, const Moments&) {
        return Contrast(left, right).squares();
    }

    static INLINE double noise(const Moments& whole, Index size) {
        return rounding_share(size) * whole.squares;
    }
};
