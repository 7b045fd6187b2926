// The statistics of some points that the input checks need. The points are unchecked, so a NaN
// among them must propagate to the minimum, the maximum and the sum.
#pragma once

#include "thread_group.cuh"

// In the order of FIELDS in binseg_gpu/_backends/cupy/input_stats.py.
struct PointStats {
    double min, max, sum;
    double min_difference;  // between neighbours that differ
    double max_fraction;    // the largest fractional part, which is 0 if all are integers
};

INLINE PointStats shuffle_xor(const PointStats& stats, unsigned mask, int offset) {
    return {shuffle_xor(stats.min, mask, offset), shuffle_xor(stats.max, mask, offset),
            shuffle_xor(stats.sum, mask, offset), shuffle_xor(stats.min_difference, mask, offset),
            shuffle_xor(stats.max_fraction, mask, offset)};
}

struct MergeStats {
    INLINE PointStats operator()(const PointStats& a, const PointStats& b) const {
        return {
            b.min < a.min || b.min != b.min ? b.min : a.min,
            b.max > a.max || b.max != b.max ? b.max : a.max,
            a.sum + b.sum,
            fmin(a.min_difference, b.min_difference),
            fmax(a.max_fraction, b.max_fraction),
        };
    }
};

// The whole block reduces `size` points. Differences are taken among the first `remaining` points,
// so pass the number up to the end of the sequence, or 0 if they are not wanted.
INLINE PointStats block_stats(const double* points, int size, Index remaining) {
    PointStats stats = {infinity(), minus_infinity(), 0, infinity(), 0};
#pragma unroll 4
    for (int i = threadIdx.x; i < size; i += BLOCK_THREADS) {
        const double value = points[i], next = i + 1 < remaining ? points[i + 1] : value;
        const double difference = next != value ? fabs(next - value) : infinity();
        stats = MergeStats()(stats, {value, value, value, difference, value - floor(value)});
    }
    return ThreadGroup::whole_block().reduce(stats, MergeStats());
}
