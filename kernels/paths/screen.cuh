// Find the one cut of a run that is worth an exact gain, by bounds in float32.
#pragma once

#include "paths/sequence.cuh"

template <typename Bound>
struct Screened {
    int lead = -1;         // the point before the cut with the highest bound; -1 if there is no cut
    Bound highest = -1;
    Bound runner_up = -1;  // bounds the gains of the other cuts; -1 if there are none

    INLINE void see(int at, Bound bound) {
        runner_up = fmax(runner_up, fmin(highest, bound));
        if (bound > highest) lead = at;
        highest = fmax(highest, bound);
    }

    // A warp waits for the slowest of its exact gains, so only leads near its highest bound get
    // one. The rest count as other cuts. An infinite bound says nothing of where the best is.
    INLINE void drop_unlikely_lead(ThreadGroup group) {
        // Floats that are not negative are in the order of their bits.
        const float finite = highest < static_cast<float>(infinity()) ? highest : 0;
        const float top = __int_as_float(group.greatest_in_warp(__float_as_int(finite)));
        if (highest >= top * (1 - 0x1p-10f)) return;
        lead = -1;
        runner_up = highest;
    }
};

// Below this the scales would overflow, or rest on too few digits.
INLINE bool can_screen(const Moments& whole) {
    return whole.squares > 0x1p-900 && whole.weight > 0x1p-900;
}

// Call `use` with each point of the run that a cut may follow, and its bound in Loss::rough_unit.
// The sums run in float64, in which an offset cancels. What is made of them needs few digits.
template <typename Loss, typename Use>
INLINE void for_bounds(Points points, Span segment, Span run, const ScanResult<Moments>& around,
                       Use use) {
    const Moments &before = around.before, &whole = around.whole;
    const double centre = whole.shifted / whole.weight;
    const double root_weight = rsqrt(whole.weight), root_squares = rsqrt(whole.squares);
    const double per_weight = root_weight * root_weight, per_squares = root_squares * root_squares;
    const double scale = root_weight * root_squares;
    // The compiler would repeat a plain cast at each use, which is dear on a consumer card.
    const float variation =
        __double2float_rn(root_weight / (root_squares * (whole.total * per_weight)));
    const float per_point = 1.0f / segment.size();
    const Span cuts = sequence.cuts_of(segment);

    double weight = before.weight, excess = before.excess_over(whole) * scale;
    double squares = weight > 0 ? before.squares + MeanNorm::side_gain(before, whole) : 0;
#pragma unroll 1
    for (int at = run.begin; at < min(run.end, cuts.end); ++at) {
        const double deviation = points.values[at] - whole.anchor - centre;
        const double weighted = points.weight(at) * deviation;
        weight += points.weight(at);
        excess = fma(weighted, scale, excess);
        squares = fma(weighted, deviation, squares);

        const double share = weight * per_weight;
        const float dispersal = fma(squares, per_squares, -share);
        const float rough_excess = __double2float_rn(excess);
        float left = (at + 1 - segment.begin) * per_point;
        float right = (segment.end - 1 - at) * per_point;
        if (WEIGHTED) {
            left = share;
            // What the subtraction loses is made up for by taking too little, which adds gain.
            right = fmaxf(static_cast<float>(1 - share) - 0x1p-40f, 0.0f);
        }
        const float sum = Loss::rough_gain({left, rough_excess, dispersal, variation}) +
                          Loss::rough_gain({right, -rough_excess, -dispersal, variation});
        // This turns NaN into infinity.
        if (at >= cuts.begin) use(at, fminf(sum, static_cast<float>(infinity())));
    }
}
