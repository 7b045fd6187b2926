// The row detector: all of `detect` under the square loss, with one warp for each short row.
//
// It takes one channel, no weights, up to 2^11 points and a final segment for each lane. It cleans
// a row in shared memory and takes its prefix sums once, as rows.cu does. Any row that it cannot
// vouch for is handed over to the host, which runs the steps of binseg_gpu/_run/detect.py on it.

#include "detect/advice.cuh"
#include "detect/alternatives.cuh"
#include "detect/cleaning.cuh"
#include "paths/table.cuh"

// As in binseg_gpu/_detection/penalty.py.
constexpr double SEED_CHI2 = 7, MIN_PENALTY_SHARE = 0.5, HEAVY_TAIL_FACTOR = 25;
constexpr double AR1_CAP_SHARE = 0.15;
// A shorter row is never wild, and can be fitted so closely that rounding decides the comparisons.
constexpr int MIN_WILD_LENGTH = 16;
// The deviation of the noise must be this many units: 2^-11 of the row's range or more. Rounding to
// fixed point then moves a gain of one variance by about 2^-40 of itself, well within a tie.
constexpr double MIN_DEVIATION = 0x1p8;

// The rows of `outcomes`, in the order of `Outcomes` in binseg_gpu/_backends/cupy/row_detector.py.
enum Outcome {
    SEGMENTS, PENALTY, MIN_GAIN, QUANTUM, IS_WILD, WILD_POINTS, HAS_TREND, HAS_SLOPE, LAG_ONE, LAG_TWO
};

// `deviance` is the loss of the unsplit row. Like the result, it is in the square of `unit`.
INLINE PenaltyParameters penalty_parameters(int length, const Noise& noise, SpikeCounts spikes,
                                            double unit, double deviance, double min_share) {
    PenaltyParameters params = {};
    params.length = length;
    params.channels = params.dof = params.redundancy = 1;
    params.initial_dispersion = noise.variance / square(unit);
    params.quantum_squared = square(noise.quantum / unit);
    params.min_dispersion = params.quantum_squared / 12;
    params.seed_threshold = SEED_CHI2 * params.initial_dispersion;
    params.min_penalty = fmax(MIN_PENALTY_SHARE * params.seed_threshold, min_share * deviance);
    params.loss_weight = 1 + HEAVY_TAIL_FACTOR * (spikes.moderate / length);
    params.ar1_cap = AR1_CAP_SHARE * deviance;
    return params;
}

// The mean of this lane's segment, among the given points or the staged ones.
INLINE double lane_mean(const LaneSegments& steps, const double* points) {
    double mean = 0;
    steps.for_each([&](int number, int begin, int end) {
        const ShiftedSums sums(points, begin, end);
        if (lane_id() == number) mean = sums.anchor + sums.shifted / (end - begin);
    });
    return mean;
}

// Write an entry for each segment, as `tabulate` of binseg_gpu/_run/detect.py does. Each side has
// two parameters: its mean, and its mean without spikes.
INLINE void tabulate(const LaneSegments& steps, double gain, double mean, double side,
                     const Table& table) {
    const int size = steps.end - steps.begin, size_before = from_previous_lane(size);
    const double mean_before = from_previous_lane(mean), side_before = from_previous_lane(side);
    if (!steps.is_held()) return;
    *table.ends = lane_id() ? steps.begin : steps.length;
    table.sizes[0] = size_before, table.sizes[1] = size;
    *table.depths = 0, *table.gains = gain, *table.losses = 0;
    table.parameters[0] = mean_before, table.parameters[1] = side_before;
    table.parameters[2] = mean, table.parameters[3] = side;
}

// A block for each sequence, or for each of `wild`, which then brings its model and its penalty
// from the check by ranks. Dynamic shared memory holds `sums` prefix sums and then as many shorts.
extern "C" __global__ void WARP_BOUNDS detect_rows(
    const double* values, const Index* offsets,  // (sequences + 1), of the points
    const Index* entry_offsets, Index entries, double* cells,
    Index max_points, Index sums, Index min_segment_length, double min_share,
    const Index* wild,
    const double* checked,  // (blocks, 1 + LANES): the penalty, and the ends padded with the length
    double* outcomes) {     // (Outcome, blocks)
    const Index number = wild ? wild[blockIdx.x] : blockIdx.x;
    const double* row = values + offsets[number];
    const auto report = [&](Outcome outcome, double value) {
        if (lane_id() == 0) outcomes[Index(outcome) * gridDim.x + blockIdx.x] = value;
    };
    // A row that is handed over has no segments.
    if (lane_id() <= LAG_TWO) outcomes[Index(lane_id()) * gridDim.x + blockIdx.x] = 0;
    const Index given_length = offsets[number + 1] - offsets[number];
    if (given_length < MIN_WILD_LENGTH || given_length > max_points) return;
    const int length = given_length;
    if (!stage_row(row, length)) return;
    const Noise noise = measure_noise(length);
    if (noise.has_many_ties || noise.quantum < 1 / MAX_MAGNITUDE) return;
    const SpikeCounts spikes = winsorise_twice({0, length}, noise.spike_limit);

    const double anchor = staged_points()[0];
    __syncwarp(FULL_MASK);
    const FixedPoint format = load_row(staged_points(), length, anchor);
    const double unit = format.unit();
    if (format.exponent < MIN_EXPONENT || noise.variance < square(MIN_DEVIATION * unit)) return;
    prefix_sum_row(format, length);

    const int min_length = min_segment_length < length ? min_segment_length : length;
    const Search search = {length, min_length, reinterpret_cast<short*>(dynamic_shared + sums)};
    const ResidualSums unsplit = search.residual_sums(search.unsplit());
    const PenaltyParameters params =
        penalty_parameters(length, noise, spikes, unit, unsplit.loss, min_share);
    Fit fit;
    if (wild) {
        const double* found = checked + Index(blockIdx.x) * (1 + LANES);
        fit.penalty = found[0] / square(unit);
        for (int lane = 0; lane < LANES; ++lane) fit.model.insert(found[1 + lane]);
        fit.residuals = search.residual_sums(fit.model);
    } else {
        fit = find_changes(search, params);
    }
    if (fit.model.count() > LANES) return;

    LaneSegments steps(search, fit.model);
    bool has_trend = false;
    if (steps.count > 1) {
        has_trend = polynomial_fits_better(steps, unsplit, fit.residuals.loss) ||
                    follows_a_curve(steps, fit.residuals.loss / length);
        if (!wild && !has_trend && ar1_fits_better(steps, unsplit, fit.residuals, params)) {
            steps = LaneSegments(search, search.unsplit());
            fit.penalty = unsplit.loss;
        }
    }
    const ShapeSums shapes(steps);
    const double gain = fmax(steps.gain(), wild && lane_id() ? fit.penalty : 0);
    const Advice advice = advise(steps, shapes, anchor / unit, params.min_dispersion, spikes.wild,
                                 gain < WEAK * fit.penalty);
    report(SEGMENTS, steps.count);
    report(PENALTY, fit.penalty * square(unit));
    report(MIN_GAIN, min_share * unsplit.loss * square(unit));
    report(QUANTUM, noise.quantum);
    report(IS_WILD, steps.count > 1 && is_wild(steps, shapes.squares, spikes.wild, params));
    report(WILD_POINTS, spikes.wild / params.length * length);
    report(HAS_TREND, has_trend || advice.has_trend);
    report(HAS_SLOPE, advice.has_slope);
    report(LAG_ONE, advice.lag_one);
    report(LAG_TWO, advice.lag_two);

    double mean = lane_mean(steps, row), side = mean;
    if (spikes.removed && steps.count > 1) {
        stage_row(row, length);
        steps.for_each([&](int, int begin, int end) {
            if (end - begin > 3) despike(row, {begin, end}, noise.spike_limit);
        });
        side = lane_mean(steps, staged_points());
    }
    const Index entry = entry_offsets[number] + min(lane_id(), steps.count - 1);
    tabulate(steps, gain * square(unit), mean, side, Table::view(cells, entries, 2, entry));
}

// A block for each of `chosen`, which `detect_rows` has segmented. Copy out all that the host needs
// for the check by ranks and for the periodogram.
extern "C" __global__ void WARP_BOUNDS export_rows(
    const double* values, const Index* offsets,
    const Index* entry_offsets, Index entries, double* cells,
    const Index* chosen, const Index* segments,  // (blocks)
    const Index* chosen_offsets,                 // (blocks + 1), of their points
    double* exported) {  // their points, the same cleaned, and (blocks, LANES) sizes of segments
    const Index number = chosen[blockIdx.x], points = chosen_offsets[gridDim.x];
    const double* row = values + offsets[number];
    const int length = offsets[number + 1] - offsets[number];
    stage_row(row, length);
    winsorise_twice({0, length}, measure_noise(length).spike_limit);
    double* given = exported + chosen_offsets[blockIdx.x];
    for (int i = lane_id(); i < length; i += LANES) {
        given[i] = row[i], given[points + i] = staged_points()[i];
    }
    const Table table = Table::view(cells, entries, 2, entry_offsets[number]);
    exported[2 * points + Index(blockIdx.x) * LANES + lane_id()] =
        lane_id() < segments[blockIdx.x] ? table.sizes[2 * lane_id() + 1] : 0;
}
