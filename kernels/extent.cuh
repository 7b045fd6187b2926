// What the input checks need to know of some points. These can be anything, and a NaN among them
// must show in the extremes and the sum.
#pragma once

#include "thread_group.cuh"

// In the order of FIELDS in binseg_gpu/_backends/cupy/input_stats.py.
struct Extent {
    double least, greatest, sum;
    double least_step;  // between neighbours that differ
    double fraction;    // the greatest distance from the integer below
};

INLINE Extent exchange(const Extent& own, unsigned lanes, int step) {
    return {exchange(own.least, lanes, step), exchange(own.greatest, lanes, step),
            exchange(own.sum, lanes, step), exchange(own.least_step, lanes, step),
            exchange(own.fraction, lanes, step)};
}

struct Widen {
    INLINE Extent operator()(const Extent& a, const Extent& b) const {
        return {
            b.least < a.least || b.least != b.least ? b.least : a.least,
            b.greatest > a.greatest || b.greatest != b.greatest ? b.greatest : a.greatest,
            a.sum + b.sum,
            fmin(a.least_step, b.least_step),
            fmax(a.fraction, b.fraction),
        };
    }
};

// For the whole block. `rest` counts the points up to the end of their sequence.
INLINE Extent extent_of(const double* points, int size, Index rest) {
    Extent own = {infinity(), minus_infinity(), 0, infinity(), 0};
#pragma unroll 4
    for (int at = threadIdx.x; at < size; at += TEAM_THREADS) {
        const double value = points[at], next = at + 1 < rest ? points[at + 1] : value;
        const double step = next != value ? fabs(next - value) : infinity();
        own = Widen()(own, {value, value, value, step, value - floor(value)});
    }
    return ThreadGroup::whole_block().reduce(own, Widen());
}
