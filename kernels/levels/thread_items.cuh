// The consecutive points of a segment that one thread holds in its registers.
#pragma once

#include "levels/job.cuh"
#include "levels/tree.cuh"

// Where each thread's items begin in the input, and how many it has.
__shared__ Index item_starts[BLOCK_THREADS];
__shared__ int item_counts[BLOCK_THREADS];

// Every thread of the block must call the constructor, and each load, together.
struct ThreadItems {
    Index block, bin;
    bool is_long;                 // whether the segment has several tiles
    int log_threads;              // of the group that holds the segment, or this tile of it
    Index segment, segment_size;  // the size is 0 in a group that has no segment
    Index offset;                 // of the first item, in the segment
    int count;
    double values[ITEMS_PER_THREAD], weights[ITEMS_PER_THREAD];

    INLINE ThreadItems(const Job& job, Index block) : block(block) {
        bin = find_range(block, job.block_offsets, job.bins);
        is_long = bin < job.long_segments;
        log_threads = job.log_threads[bin];
        const Index block_in_bin = block - job.block_offsets[bin];
        const Index thread = block_in_bin * BLOCK_THREADS + threadIdx.x;
        const Index position = job.bin_offsets[bin] + (is_long ? 0 : thread >> log_threads);
        const bool has_segment = position < job.bin_offsets[bin + 1];
        segment = has_segment ? job.order[position] : 0;
        segment_size = has_segment ? job.sizes[segment] : 0;
        offset = (is_long ? thread : thread & ((1 << log_threads) - 1)) * ITEMS_PER_THREAD;
        const Index remaining = segment_size - offset;
        count = remaining < 0 ? 0 : remaining < ITEMS_PER_THREAD ? remaining : ITEMS_PER_THREAD;

        item_starts[threadIdx.x] = job.starts[segment] + offset;
        item_counts[threadIdx.x] = count;
        __syncthreads();
    }

    // Whether this thread writes the results of its segment.
    INLINE bool is_leader() const { return segment_size > 0 && offset == 0; }

    INLINE void load_weights(const Job& job) {
        if (WEIGHTED) load(job.weights, weights);
    }

    INLINE void load_values(const Job& job, Index channel) {
        load(job.values + channel * job.points, values);
    }

    INLINE double weight(int i) const { return WEIGHTED ? weights[i] : 1.0; }

    INLINE Moments point(int i) const {
        return {weight(i), values[i], 0, weight(i) * values[i], 0};
    }

    // Two passes over the registers take one division, where merging would take one for each item.
    INLINE Moments moments() const {
        if (count == 0) return {};
        Moments sum = {0, heaviest_value(), 0, 0, 0};
#pragma unroll
        for (int i = 0; i < ITEMS_PER_THREAD; ++i) {
            if (i >= count) continue;
            sum.weight += weight(i);
            sum.shifted = fma(weight(i), values[i] - sum.anchor, sum.shifted);
            sum.total = fma(weight(i), values[i], sum.total);
        }
        const double centre = sum.shifted / sum.weight;
#pragma unroll
        for (int i = 0; i < ITEMS_PER_THREAD; ++i) {
            const double deviation = values[i] - sum.anchor - centre;
            if (i < count) sum.squares = fma(weight(i) * deviation, deviation, sum.squares);
        }
        return sum;
    }

  private:
    INLINE double heaviest_value() const {
        double value = values[0], max_weight = weight(0);
#pragma unroll
        for (int i = 1; i < ITEMS_PER_THREAD; ++i) {
            if (weight(i) > max_weight) {
                value = values[i];
                max_weight = weight(i);
            }
        }
        return value;
    }

    // Read in a striped arrangement, so that the reads coalesce, and transpose to a blocked one
    // through shared memory. Items beyond `count` are 0.
    static INLINE void load(const double* source, double (&items)[ITEMS_PER_THREAD]) {
#pragma unroll
        for (int stripe = 0; stripe < ITEMS_PER_THREAD; ++stripe) {
            const unsigned slot = stripe * BLOCK_THREADS + threadIdx.x;
            const int owner = slot / ITEMS_PER_THREAD, i = slot % ITEMS_PER_THREAD;
            items[stripe] = i < item_counts[owner] ? source[item_starts[owner] + i] : 0;
        }
#pragma unroll
        for (int stripe = 0; stripe < ITEMS_PER_THREAD; ++stripe) {
            const unsigned slot = stripe * BLOCK_THREADS + threadIdx.x;
            temp_storage[slot + slot / ITEMS_PER_THREAD] = items[stripe];
        }
        __syncthreads();
#pragma unroll
        for (int i = 0; i < ITEMS_PER_THREAD; ++i) {
            items[i] = temp_storage[threadIdx.x * (ITEMS_PER_THREAD + 1) + i];
        }
        __syncthreads();
    }
};
