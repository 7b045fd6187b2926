// The whole seeded search of a sequence, in one block, as binseg_gpu/_detection/search.py defines it.
//
// No block reads or writes what another does. All its threads take the same branches here, but
// for the seeds of a layer, which small groups scan side by side.

#define MANY_GROUPS 1

#include "seeded/partition.cuh"

// From the narrowest seeds up, mark the cut of each that gains enough and holds no other.
INLINE void mark_seeds(int* marks, double threshold) {
    const int length = sequence.length;
    int width = max(LEAST_SEED, SEED_LENGTHS * sequence.min_length);
    for (int least = 2 * sequence.min_length; least <= length; least = width + 1, width *= 2) {
        const int lanes = min(1 << (31 - __clz(width / LEAST_SEED)), WARP_LANES);
        const ThreadGroup group = width > 32 * BLOCK_THREADS ? ThreadGroup::whole_block() : ThreadGroup{lanes};
        const int own = threadIdx.x / group.threads, groups = BLOCK_THREADS / group.threads;
#pragma unroll 1
        for (int half = 0; half < 2; ++half) {
            for (int start = half * (width / 2) + own * width; start + least <= length;
                 start += groups * width) {
                const Span seed = {start, min(start + width, length)};
                bool is_cut = false;
                for (int at = start + 1 + group.thread_rank(); at < seed.end; at += group.threads) {
                    is_cut |= marks[at - 1];
                }
                if (group.any(is_cut)) continue;
                // A vote orders no memory, and the leader may write a mark that others have read.
                group.sync();
                const Reading found = read_with(group, seed, true);
                if (group.is_leader() && gain_key(found.gain) > gain_key(threshold)) marks[found.cut - 1] = 1;
            }
            __syncthreads();
        }
    }
}

INLINE void seed(double threshold) {
    // A mark stands at the last point of each segment.
    int* marks = search.knots.at;
    const ThreadGroup block = ThreadGroup::whole_block();
    const Span items = block.thread_items({0, sequence.length});
    for (int at = items.begin; at < items.end; ++at) marks[at] = at == sequence.length - 1;
    __syncthreads();
    mark_seeds(marks, threshold);
    int own = 0;
    for (int at = items.begin; at < items.end; ++at) own += marks[at];
    const ScanResult<int> around = block.prefix_suffix_scan(own, Sum());
    for (int at = items.begin, number = around.prefix; at < items.end; ++at) {
        if (marks[at]) search.model.at[number++] = at + 1;
    }
    if (is_block_leader()) search.model.count = around.aggregate;
    __syncthreads();
}

// Cut each segment where it is best, and its two parts again; and where each cut would move.
INLINE void find_knots(int count) {
    if (is_block_leader()) search.knots.count = 0;
    for (int number = 0; number < count; ++number) {
        const Span segment = search.model.segment(number);
        const int inner = best_cut(segment);
        const int left = best_cut({segment.begin, inner});
        const int right = inner > segment.begin ? best_cut({inner, segment.end}) : inner;
        const int moved = number ? best_cut({search.model.before(number - 1), segment.end}) : 0;
        if (!is_block_leader()) continue;
        search.knots.insert(left);
        search.knots.insert(inner);
        search.knots.insert(right);
        search.knots.insert(segment.end);
        search.knots.insert(moved);
    }
}

INLINE Scatter scatter_of(int count) {
    Scatter own = {};
    for (int number = 0; number < count; ++number) {
        const Span segment = search.model.segment(number);
        own.loss += loss_of(segment);
        for (int channel = 0; channel < sequence.channels(); ++channel) {
            const Points points = sequence.channel(channel);
            const double* parameters = search.parameters_of(segment) + channel;
            const double variance = Loss::variance(parameters, sequence.channels());
            if (!(variance > 0)) continue;
            double squares = 0, steps = 0;
            for (int at = segment.begin + threadIdx.x; at < segment.end; at += BLOCK_THREADS) {
                const int before = max(at - 1, segment.begin);
                const double residual = points.values[at] - *parameters, weight = points.weight(at);
                const double step = points.values[at] - points.values[before];
                const double other = points.weight(before);
                squares += residual * residual * weight;
                steps += step * step * (2 * weight * (other / (weight + other)));
            }
            own.squares += squares / variance;
            own.steps += steps / variance;
        }
    }
    const ThreadGroup block = ThreadGroup::whole_block();
    return {own.loss, block.sum(own.squares), block.sum(own.steps)};
}

// Of every other cut, drop the `quota` whose removal costs the least.
INLINE void drop_weakest(int count, int quota) {
    const int pairs = count / 2;
    Index* keys = search.words;
    for (int pair = 0; pair < pairs; ++pair) {
        const Span left = search.model.segment(2 * pair), right = search.model.segment(2 * pair + 1);
        const double first = loss_of(left), apart = first + loss_of(right);
        const double joined = loss_of({left.begin, right.end});
        if (is_block_leader()) keys[pair] = gain_key(fmax(joined - apart, 0.0));
    }
    __syncthreads();
    // The greatest key that no more than the quota are below, a bit at a time.
    constexpr int KEY_BITS = 46;  // what `gain_key` leaves of a positive double
    Index border = 0;
    int ties = quota;
    for (Index bit = 1LL << KEY_BITS; bit; bit /= 2) {
        int own = 0;
        for (int pair = threadIdx.x; pair < pairs; pair += BLOCK_THREADS) own += keys[pair] < border + bit;
        const int below = ThreadGroup::whole_block().sum(own);
        if (below > quota) continue;
        border += bit;
        ties = quota - below;
    }
    if (!is_block_leader()) return;
    int kept = 0;
    for (int number = 0; number < count; ++number) {
        const Index key = number % 2 == 0 && number < 2 * pairs ? keys[number / 2] : border + 1;
        if (key > border || (key == border && --ties < 0)) search.model.at[kept++] = search.model.at[number];
    }
    search.model.count = kept;
}

INLINE void copy_places(const Places& source, Places& target) {
    for (int number = 0; number < source.count; ++number) target.at[number] = source.at[number];
    target.count = source.count;
}

INLINE void halve_segments() {
    search.knots.count = 0;
    for (int number = 0; number < search.model.count; ++number) {
        const Span segment = search.model.segment(number);
        if (segment.size() >= 2 * sequence.min_length) search.knots.insert((segment.begin + segment.end) / 2);
        search.knots.insert(segment.end);
    }
    copy_places(search.knots, search.model);
}

// Give the model's segments once its last change shows, and let all read that before the next.
INLINE int count_segments() {
    __syncthreads();
    const int count = search.model.count;
    __syncthreads();
    return count;
}

// Improve the model and its price in turn, until neither changes, and give that price.
INLINE double refine(const Terms& terms) {
    const int wanted = static_cast<int>(terms.changes) + 1;
    int count = count_segments(), rounds = 0;
    double price = terms.first_price(count - 1), loss = infinity();
    for (;;) {
        if (wanted && count - wanted > SLACK) drop_weakest(count, (count - wanted) / 4);
        if (wanted - count > SLACK && is_block_leader()) halve_segments();
        const int before = count_segments();
        const Partition partition = {wanted ? 0 : price, wanted > 0};
        find_knots(before);
        double total;
#pragma unroll 1
        for (bool is_coarse = false;; is_coarse = true) {
            total = partition.run(wanted - before);
            count = count_segments();
            if (is_coarse || wanted || count <= LEAST_COARSE) break;
            if (is_block_leader()) copy_places(search.model, search.knots);
        }
        if (!wanted || before == wanted) {
            const bool goes_on = has_fallen(total, loss, before, partition.price);
            if (++rounds == MOST_ROUNDS || !goes_on) return price;
        } else if (count == before) {
            // No segment can be cut again, so start anew from equal ones.
            for (int number = threadIdx.x; number < wanted; number += BLOCK_THREADS) {
                search.model.at[number] = (number + 1LL) * sequence.length / wanted;
            }
            if (is_block_leader()) search.model.count = wanted;
            count = count_segments();
        }
        const Scatter scatter = scatter_of(count);
        const double proposed = terms.next_price(count - 1, scatter);
        price = wanted || rounds <= FREE_ROUNDS ? proposed : fmax(price, proposed);
        loss = scatter.loss;
    }
}

#define SEARCH_BOUNDS __launch_bounds__(256, 1)

// A block for each sequence in `order`. Its scratch has the rows of the scans, one for the two lists
// of places, two of words, and one for each parameter and channel.
extern "C" __global__ void SEARCH_BOUNDS search_seeded(
    const double* values,   // (channels, points)
    const double* weights,  // (points), if WEIGHTED
    Index points, Index channels, Index min_segment_length,
    const Index* offsets,  // (sequences + 1), of the points
    const double* terms,   // (sequences, Terms)
    double* outcomes,      // (sequences, 2): the number of segments, and the price
    Index* ends,           // (points): each sequence's from its own offset on
    double* scratch, Index scan_rows, Index scratch_rows, const Index* order, Index is_staged) {
    const Index number = order[blockIdx.x], start = offsets[number];
    const int length = offsets[number + 1] - start;
    if (is_block_leader()) {
        sequence = {values + start, WEIGHTED ? weights + start : nullptr, points,
                    scratch + scratch_rows * start, length, static_cast<int>(channels),
                    min_segment_length < length ? static_cast<int>(min_segment_length) : length};
        int* lists = reinterpret_cast<int*>(sequence.scratch_row(scan_rows));
        search = {{lists, 0}, {lists + length, 0}, sequence.scratch_row(scan_rows + 3),
                  reinterpret_cast<Index*>(sequence.scratch_row(scan_rows + 1))};
    }
    __syncthreads();
    if (is_staged) stage_points();
    __syncthreads();
    const Terms& own = reinterpret_cast<const Terms*>(terms)[number];
    seed(own.threshold);
    const double price = refine(own);
    for (int at = threadIdx.x; at < search.model.count; at += BLOCK_THREADS) {
        ends[start + at] = search.model.at[at];
    }
    if (!is_block_leader()) return;
    outcomes[2 * number] = search.model.count;
    outcomes[2 * number + 1] = price;
}
