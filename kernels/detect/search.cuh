// The search of binseg_gpu/_detection/search.py, on the prefix sums of a cleaned row.
// Values, gains and penalties are in the units of rows/sums.cuh.
#pragma once

#include "rows/confirm.cuh"
#include "seeded/rules.cuh"

// Up to this size, an interval has too few cuts for the whole warp to screen them.
constexpr int NARROW = 2 * LANES;

// The ends of a model's segments, or of the cells between candidates. A lane has 64 positions.
struct Ends {
    Bits bits = 0;

    INLINE void insert(int end) {
        if (lane_id() == (end - 1) >> 6) bits |= Bits(1) << ((end - 1) & 63);
    }

    // The first end beyond a position, which must be before the last.
    INLINE int after(int position) const {
        const int skipped = max(position - 64 * lane_id(), 0);
        const Bits later = skipped < 64 ? bits >> skipped : 0;
        return warp_min(later ? 64 * lane_id() + skipped + __ffsll(later) : 64 * LANES);
    }

    INLINE int count() const { return warp_sum(__popcll(bits)); }
    INLINE bool operator==(Ends other) const { return !warp_ballot(bits != other.bits); }
};

INLINE double sum_of(int begin, int end) { return (prefix_sum(end) - prefix_sum(begin)) * 0x1p-32; }
INLINE double mean_of(int begin, int end) { return sum_of(begin, end) / (end - begin); }
INLINE double cleaned_point(int i) { return sum_of(i, i + 1); }

INLINE double gain_of(int begin, int cut, int end) {
    return SummedSegment(PackedRange::of(begin, end)).gain_at(cut);
}

// Of one interval, with `begin` as the cut if it has none. Inlined, it would not fit the cache.
__device__ __noinline__ Confirmed best_cut(int begin, int end, int min_length) {
    if (end - begin < 2 * min_length) return {begin, 0};
    const PackedRange cuts = end - begin <= NARROW
                                 ? PackedRange::of(begin + min_length, end - min_length)
                                 : screen_children({begin, end, end}, min_length, true).cuts;
    const Confirmed best = confirm(SummedSegment(PackedRange::of(begin, end)), cuts);
    return best.gain < NOISE_GAIN ? Confirmed{(begin + end) / 2, 0} : best;
}

// Each lane's share of the residuals' squares and of their squared differences.
INLINE ResidualSums lane_residuals(int begin, int end) {
    const double mean = mean_of(begin, end);
    double squares = 0, differences = 0;
#pragma unroll 1
    for (int i = begin + lane_id(); i < end; i += LANES) {
        const double value = cleaned_point(i), jump = value - cleaned_point(max(i - 1, begin));
        squares = fma(value - mean, value - mean, squares);
        differences = fma(jump, jump, differences);
    }
    return {squares, squares, differences};
}

struct Search {
    int length, min_length;
    short* last_starts;  // shared, by position: that of the last segment of the best model up to it

    INLINE Ends unsplit() const {
        Ends model;
        model.insert(length);
        return model;
    }

    template <typename Visit>
    INLINE void for_each_segment(Ends model, Visit visit) const {
#pragma unroll 1
        for (int begin = 0, end; begin < length; begin = end) visit(begin, end = model.after(begin));
    }

    INLINE ResidualSums residual_sums(Ends model) const {
        double squares = 0, differences = 0;
        for_each_segment(model, [&](int begin, int end) {
            const ResidualSums sums = lane_residuals(begin, end);
            squares += sums.squares, differences += sums.differences;
        });
        squares = warp_sum(squares);
        return {squares, squares, warp_sum(differences)};
    }

    INLINE Ends narrowest_over_threshold(double threshold) const {
        Ends model = unsplit();
        int width = max(MIN_SEED_WIDTH, SEED_WIDTH_FACTOR * min_length);
        for (int min_size = 2 * min_length; min_size <= length; min_size = width + 1, width *= 2) {
#pragma unroll 1
            for (int shift = 0; shift < width; shift += width / 2) {
                for (int first = shift; first + min_size <= length; first += LANES * width) {
                    add_seeds(model, first, width, min_size, threshold);
                }
            }
        }
        return model;
    }

    // Add the best cuts of each segment, of its two parts, and of each two adjacent segments.
    INLINE Ends find_candidates(Ends model) const {
        Ends cells = model;
        int before = 0;
        for_each_segment(model, [&](int begin, int end) {
            const int inner = best_cut(begin, end, min_length).cut;
            if (inner > begin) {
                cells.insert(best_cut(begin, inner, min_length).cut);
                cells.insert(inner);
                cells.insert(best_cut(inner, end, min_length).cut);
            }
            if (begin) cells.insert(best_cut(before, end, min_length).cut);
            before = begin;
        });
        return cells;
    }

    // Optimal partitioning, with a lane for each of the last MAX_SPAN cuts as the start of the last
    // segment. A cell adds to that segment's loss what the cut before it would gain, and the loss
    // within the cell, which is the same in all models and is left out.
    INLINE Ends partition(Ends cells, double penalty) const {
        int start = 0, newest = 0;
        double total = infinity(), best_total = 0;
        __syncwarp(FULL_MASK);
        for_each_segment(cells, [&](int cut, int end) {
            total += gain_of(start, cut, end);
            if (lane_id() == newest) start = cut, total = best_total;
            newest = newest + 1 < MAX_SPAN ? newest + 1 : 0;
            const double allowed = end - start >= min_length ? total : infinity();
            const double best = warp_min(allowed);
            const int earliest = warp_min(allowed <= best + tolerance(best, penalty) ? start : cut);
            if (lane_id() == 0) last_starts[end] = earliest;
            best_total = best + penalty;
        });
        __syncwarp(FULL_MASK);
        Ends model;
        for (int end = length; end; end = last_starts[end]) model.insert(end);
        return model;
    }

  private:
    // Try a seeded interval for each lane. Narrow ones are screened side by side.
    INLINE void add_seeds(Ends& model, int first, int width, int min_size, double threshold) const {
        const int own = first + lane_id() * width, own_end = min(own + width, length);
        bool may_gain = own + min_size <= length;
        if (may_gain && width <= NARROW) {
            const int cuts = (own_end - own - 1) | 1;
            const float bound = bound_root_gain(own, own_end, own + 1, cuts, min_length).upper;
            may_gain = bound * bound >= threshold;
        }
#pragma unroll 1
        for (unsigned seeds = warp_ballot(may_gain); seeds; seeds &= seeds - 1) {
            const int begin = first + first_lane(seeds) * width, end = min(begin + width, length);
            if (model.after(begin) < end) continue;
            const Confirmed best = best_cut(begin, end, min_length);
            if (gain_key(best.gain) > gain_key(threshold)) model.insert(best.cut);
        }
    }
};

struct Fit {
    Ends model;
    double penalty;
    ResidualSums residuals;
};

// Refit the model and re-estimate the penalty in turn, until the model stops improving.
INLINE Fit find_changes(const Search& search, const PenaltyParameters& params) {
    Fit fit = {search.narrowest_over_threshold(params.seed_threshold)};
    int count = fit.model.count();
    fit.penalty = params.initial_penalty(count - 1);
    Ends cells = search.find_candidates(fit.model);
    for (int rounds = 1;; ++rounds) {
        const Fit before = fit;
        const int count_before = count;
#pragma unroll 1
        for (int pass = 0; pass == 0 || (pass == 1 && count > REPARTITION_ABOVE); ++pass) {
            fit.model = search.partition(pass ? fit.model : cells, fit.penalty);
            count = fit.model.count();
        }
        if (rounds > 1 && fit.model == before.model) return fit;
        fit.residuals = search.residual_sums(fit.model);
        const double total = fit.residuals.loss + fit.penalty * count;
        const double loss = rounds > 1 ? before.residuals.loss : infinity();
        if (rounds == MAX_ROUNDS || !has_improved(total, loss, count_before, fit.penalty)) return fit;
        const double proposed = params.residual_penalty(count - 1, fit.residuals);
        fit.penalty = rounds <= FREE_ROUNDS ? proposed : fmax(fit.penalty, proposed);
        cells = search.find_candidates(fit.model);
    }
}
