// The search of binseg_gpu/_detection/search.py, with one thread block for each sequence.
//
// Blocks share no memory that is written. Control flow is uniform across a block, except over the
// seeded intervals of a layer, which small thread groups scan concurrently.

#define MANY_GROUPS 1

#include "seeded/partition.cuh"

// Mark the best cut of each seeded interval, narrowest first, if its gain is over the threshold
// and the interval holds no earlier mark.
INLINE void mark_seeds(int* marks, double threshold) {
    const int length = sequence.length;
    int width = max(MIN_SEED_WIDTH, SEED_WIDTH_FACTOR * sequence.min_length);
    int min_size = 2 * sequence.min_length;
    for (; min_size <= length; min_size = width + 1, width *= 2) {
        // Several groups of a warp would take turns at each shuffle, but single lanes need none.
        const int lanes = width <= 2 * WARP_LANES ? 1 : WARP_LANES;
        const ThreadGroup group =
            width > 32 * BLOCK_THREADS ? ThreadGroup::whole_block() : ThreadGroup{lanes};
        const int rank = threadIdx.x / group.threads, groups = BLOCK_THREADS / group.threads;
#pragma unroll 1
        for (int half = 0; half < 2; ++half) {
            for (int start = half * (width / 2) + rank * width; start + min_size <= length;
                 start += groups * width) {
                const Span seed = {start, min(start + width, length)};
                bool is_cut = false;
                for (int i = start + 1 + group.thread_rank(); i < seed.end; i += group.threads) {
                    is_cut |= marks[i - 1];
                }
                if (group.any(is_cut)) continue;
                // A vote orders no memory, and the leader may write a mark that others have read.
                group.sync();
                const IntervalResult best = evaluate_in_group(group, seed, true);
                const bool is_over = gain_key(best.gain) > gain_key(threshold);
                if (group.is_leader() && is_over) marks[best.cut - 1] = 1;
            }
            __syncthreads();
        }
    }
}

INLINE void narrowest_over_threshold(double threshold) {
    // A mark stands at the last point of each segment.
    int* marks = search.candidates.ends;
    const ThreadGroup block = ThreadGroup::whole_block();
    const Span items = block.thread_items({0, sequence.length});
    for (int i = items.begin; i < items.end; ++i) marks[i] = i == sequence.length - 1;
    __syncthreads();
    mark_seeds(marks, threshold);
    // Compact the marks into the model's list of ends.
    int marked = 0;
    for (int i = items.begin; i < items.end; ++i) marked += marks[i];
    const ScanResult<int> scan = block.prefix_suffix_scan(marked, Sum());
    for (int i = items.begin, number = scan.prefix; i < items.end; ++i) {
        if (marks[i]) search.model.ends[number++] = i + 1;
    }
    if (is_block_leader()) search.model.count = scan.aggregate;
    __syncthreads();
}

// List the cuts, and the best cuts of each segment, its two parts and each two adjacent segments.
INLINE void find_candidates(int count) {
    if (is_block_leader()) search.candidates.count = 0;
    for (int number = 0; number < count; ++number) {
        const Span segment = search.model.segment(number);
        const int inner = best_cut(segment);
        const int left = best_cut({segment.begin, inner});
        const int right = inner > segment.begin ? best_cut({inner, segment.end}) : inner;
        const int moved = number ? best_cut({search.model.before(number - 1), segment.end}) : 0;
        if (!is_block_leader()) continue;
        search.candidates.insert(left);
        search.candidates.insert(inner);
        search.candidates.insert(right);
        search.candidates.insert(segment.end);
        search.candidates.insert(moved);
    }
}

INLINE ResidualSums residual_sums(int count) {
    ResidualSums sums = {};
    for (int number = 0; number < count; ++number) {
        const Span segment = search.model.segment(number);
        sums.loss += loss_of(segment);
        for (int channel = 0; channel < sequence.channels(); ++channel) {
            const Points points = sequence.channel(channel);
            const double* parameters = search.parameters_of(segment) + channel;
            const double variance = Loss::variance(parameters, sequence.channels());
            if (!(variance > 0)) continue;
            double squares = 0, differences = 0;
            for (int i = segment.begin + threadIdx.x; i < segment.end; i += BLOCK_THREADS) {
                const int before = max(i - 1, segment.begin);
                const double residual = points.values[i] - *parameters;
                const double difference = points.values[i] - points.values[before];
                const double weight = points.weight(i), other = points.weight(before);
                squares += residual * residual * weight;
                differences += difference * difference * (2 * weight * (other / (weight + other)));
            }
            sums.squares += squares / variance;
            sums.differences += differences / variance;
        }
    }
    const ThreadGroup block = ThreadGroup::whole_block();
    return {sums.loss, block.sum(sums.squares), block.sum(sums.differences)};
}

// Of every second cut, drop the `quota` whose removal adds least to the loss.
INLINE void drop_weakest(int count, int quota) {
    const int pairs = count / 2;
    Index* keys = search.words;
    for (int pair = 0; pair < pairs; ++pair) {
        const Span left = search.model.segment(2 * pair);
        const Span right = search.model.segment(2 * pair + 1);
        const double first = loss_of(left), apart = first + loss_of(right);
        const double joined = loss_of({left.begin, right.end});
        if (is_block_leader()) keys[pair] = gain_key(fmax(joined - apart, 0.0));
    }
    __syncthreads();
    // Radix selection of the largest key that has at most `quota` keys below it.
    constexpr int KEY_BITS = 46;  // what `gain_key` leaves of a positive double
    Index pivot = 0;
    int ties = quota;
    for (Index bit = 1LL << KEY_BITS; bit; bit /= 2) {
        int partial = 0;
        for (int pair = threadIdx.x; pair < pairs; pair += BLOCK_THREADS) {
            partial += keys[pair] < pivot + bit;
        }
        const int below = ThreadGroup::whole_block().sum(partial);
        if (below > quota) continue;
        pivot += bit;
        ties = quota - below;
    }
    if (!is_block_leader()) return;
    int kept = 0;
    for (int number = 0; number < count; ++number) {
        const Index key = number % 2 == 0 && number < 2 * pairs ? keys[number / 2] : pivot + 1;
        if (key > pivot || (key == pivot && --ties < 0)) {
            search.model.ends[kept++] = search.model.ends[number];
        }
    }
    search.model.count = kept;
}

INLINE void copy_list(const PositionList& source, PositionList& target) {
    for (int i = 0; i < source.count; ++i) target.ends[i] = source.ends[i];
    target.count = source.count;
}

INLINE void halve_segments() {
    search.candidates.count = 0;
    for (int number = 0; number < search.model.count; ++number) {
        const Span segment = search.model.segment(number);
        if (segment.size() >= 2 * sequence.min_length) {
            search.candidates.insert((segment.begin + segment.end) / 2);
        }
        search.candidates.insert(segment.end);
    }
    copy_list(search.candidates, search.model);
}

// The first barrier publishes the leader's edit, and the second holds back its next one.
INLINE int count_segments() {
    __syncthreads();
    const int count = search.model.count;
    __syncthreads();
    return count;
}

// Refit the model and re-estimate the penalty in turn, and give the last penalty.
INLINE double refine(const PenaltyParameters& params) {
    const int wanted = static_cast<int>(params.wanted_changes) + 1;  // 0: the penalty decides
    int count = count_segments(), rounds = 0;
    double penalty = params.initial_penalty(count - 1), loss = infinity();
    for (;;) {
        if (wanted && count - wanted > MAX_SHIFT) drop_weakest(count, (count - wanted) / 4);
        if (wanted - count > MAX_SHIFT && is_block_leader()) halve_segments();
        const int before = count_segments();
        const Partition partition = {wanted ? params.nominal_penalty() : penalty, wanted > 0};
        find_candidates(before);
        double total;
#pragma unroll 1
        for (bool is_repeat = false;; is_repeat = true) {
            total = partition.run(wanted - before);
            count = count_segments();
            if (is_repeat || wanted || count <= REPARTITION_ABOVE) break;
            if (is_block_leader()) copy_list(search.model, search.candidates);
        }
        if (!wanted || before == wanted) {
            const bool goes_on = has_improved(total, loss, before, wanted ? 0 : penalty);
            if (++rounds == MAX_ROUNDS || !goes_on) return penalty;
        } else if (count == before) {
            // No segment can be cut again, so start anew from equal ones.
            for (int number = threadIdx.x; number < wanted; number += BLOCK_THREADS) {
                search.model.ends[number] = (number + 1LL) * sequence.length / wanted;
            }
            if (is_block_leader()) search.model.count = wanted;
            count = count_segments();
        }
        const ResidualSums residuals = residual_sums(count);
        const double proposed = params.residual_penalty(count - 1, residuals);
        penalty = wanted || rounds <= FREE_ROUNDS ? proposed : fmax(penalty, proposed);
        loss = residuals.loss;
    }
}

#define SEARCH_BOUNDS __launch_bounds__(256, 1)

// A block for each sequence in `order`. Its scratch has `scan_rows` rows for the scans, one for the
// two lists of positions, two for `words`, and one for each parameter and channel.
extern "C" __global__ void SEARCH_BOUNDS search_seeded(
    const double* values,   // (channels, points)
    const double* weights,  // (points), if WEIGHTED
    Index points, Index channels, Index min_segment_length,
    const Index* offsets,      // (sequences + 1), of the points
    const double* all_params,  // (sequences, PenaltyParameters)
    double* outcomes,          // (sequences, 2): the number of segments, and the penalty
    Index* ends,               // (points): each sequence's from its own offset on
    double* scratch, Index scan_rows, Index scratch_rows, const Index* order, Index is_staged) {
    const Index number = order[blockIdx.x], start = offsets[number];
    const int length = offsets[number + 1] - start;
    const auto& params = reinterpret_cast<const PenaltyParameters*>(all_params)[number];
    if (is_block_leader()) {
        sequence = {values + start, WEIGHTED ? weights + start : nullptr, points,
                    scratch + scratch_rows * start, length, static_cast<int>(channels),
                    min_segment_length < length ? static_cast<int>(min_segment_length) : length};
        int* lists = reinterpret_cast<int*>(sequence.scratch_row(scan_rows));
        search = {{lists, 0}, {lists + length, 0}, sequence.scratch_row(scan_rows + 3),
                  reinterpret_cast<Index*>(sequence.scratch_row(scan_rows + 1)),
                  params.uses_deviances > 0};
    }
    __syncthreads();
    if (is_staged) stage_points();
    __syncthreads();
    narrowest_over_threshold(params.seed_threshold);
    const double penalty = refine(params);
    for (int i = threadIdx.x; i < search.model.count; i += BLOCK_THREADS) {
        ends[start + i] = search.model.ends[i];
    }
    if (!is_block_leader()) return;
    outcomes[2 * number] = search.model.count;
    outcomes[2 * number + 1] = penalty;
}
