// Screening: upper bounds in float32 find the one cut of each thread that is worth a float64 gain.
#pragma once

#include "paths/sequence.cuh"

// The two highest bounds among a thread's cuts.
template <typename Bound>
struct TopTwo {
    int argmax = -1;       // the cut with the highest bound; -1 if there is no cut
    Bound highest = -1;
    Bound runner_up = -1;  // bounds the gains of all other cuts; -1 if there are none

    INLINE void update(int cut, Bound bound) {
        runner_up = fmax(runner_up, fmin(highest, bound));
        if (bound > highest) argmax = cut;
        highest = fmax(highest, bound);
    }

    // A warp waits for its slowest exact gain, so a thread gives up its argmax unless that is near
    // the warp's highest finite bound. The cut then counts among the others.
    INLINE void drop_unlikely_argmax(ThreadGroup group) {
        // Floats that are not negative are in the order of their bits.
        const float finite = highest < static_cast<float>(infinity()) ? highest : 0;
        const float warp_highest = __int_as_float(group.warp_reduce_max(__float_as_int(finite)));
        if (highest >= warp_highest * (1 - 0x1p-10f)) return;
        argmax = -1;
        runner_up = highest;
    }
};

// Below this the normalising factors would overflow, or rest on too few digits.
INLINE bool can_screen(const Moments& whole) {
    return whole.squares > 0x1p-900 && whole.weight > 0x1p-900;
}

// Call use(cut, bound) for each of this thread's allowed cuts, with the bound in units of
// Loss::bound_scale. The running sums are in float64, where an offset in the data cancels. What is
// computed from them needs few digits.
template <typename Loss, typename Use>
INLINE void for_each_bound(Points points, Span segment, Span items, const ScanResult<Moments>& sums,
                           Use use) {
    const Moments &prefix = sums.prefix, &whole = sums.aggregate;
    const double centre = whole.shifted / whole.weight;
    const double rsqrt_weight = rsqrt(whole.weight), rsqrt_squares = rsqrt(whole.squares);
    const double per_weight = rsqrt_weight * rsqrt_weight;
    const double per_squares = rsqrt_squares * rsqrt_squares;
    const double scale = rsqrt_weight * rsqrt_squares;
    // The compiler would repeat a plain cast at each use, which is slow on a consumer card.
    const float variation =
        __double2float_rn(rsqrt_weight / (rsqrt_squares * (whole.total * per_weight)));
    const float per_point = 1.0f / segment.size();
    const Span cuts = sequence.allowed_cuts(segment);

    double weight = prefix.weight, excess = prefix.excess_over(whole) * scale;
    double squares = weight > 0 ? prefix.squares + MeanNorm::side_gain(prefix, whole) : 0;
#pragma unroll 1
    for (int i = items.begin; i < min(items.end, cuts.end); ++i) {
        const double deviation = points.values[i] - whole.anchor - centre;
        const double weighted = points.weight(i) * deviation;
        weight += points.weight(i);
        excess = fma(weighted, scale, excess);
        squares = fma(weighted, deviation, squares);

        const double fraction = weight * per_weight;
        const float excess_squares = fma(squares, per_squares, -fraction);
        const float approx_excess = __double2float_rn(excess);
        float left = (i + 1 - segment.begin) * per_point;
        float right = (segment.end - 1 - i) * per_point;
        if (WEIGHTED) {
            left = fraction;
            // The subtraction can cancel, so err towards a lighter side, which raises the bound.
            right = fmaxf(static_cast<float>(1 - fraction) - 0x1p-40f, 0.0f);
        }
        const float bound = Loss::gain_bound({left, approx_excess, excess_squares, variation}) +
                            Loss::gain_bound({right, -approx_excess, -excess_squares, variation});
        // fminf turns NaN into infinity.
        if (i >= cuts.begin) use(i, fminf(bound, static_cast<float>(infinity())));
    }
}
