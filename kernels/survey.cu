// One look at every point, for the input checks. Here the values can be anything, and a NaN among
// them must show in the extremes and the sum.

#include "crew.cuh"

// In the order of FIELDS in binseg_gpu/_backends/cupy/survey.py.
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

// A block per piece of a run. `rests` counts from a piece's start to the end of its run.
// `values` is (rows, points), and `extents` is (rows, fields, pieces).
extern "C" __global__ void survey_pieces(const double* values, Index rows, Index points,
                                         const Index* starts, const Index* rests, Index pieces,
                                         Index piece_points, double* extents) {
    const Index rest = rests[blockIdx.x];
    const int size = rest < piece_points ? rest : piece_points;
    for (Index row = 0; row < rows; ++row) {
        const double* piece = values + row * points + starts[blockIdx.x];
        Extent own = {infinity(), minus_infinity(), 0, infinity(), 0};
#pragma unroll 4
        for (int at = threadIdx.x; at < size; at += TEAM_THREADS) {
            const double value = piece[at], next = at + 1 < rest ? piece[at + 1] : value;
            const double step = next != value ? fabs(next - value) : infinity();
            own = Widen()(own, {value, value, value, step, value - floor(value)});
        }
        const Extent whole = Crew::whole_block().reduce(own, Widen());
        if (!is_leader()) continue;
        double* cell = extents + 5 * row * pieces + blockIdx.x;
        cell[0] = whole.least;
        cell[pieces] = whole.greatest;
        cell[2 * pieces] = whole.sum;
        cell[3 * pieces] = whole.least_step;
        cell[4 * pieces] = whole.fraction;
    }
}
