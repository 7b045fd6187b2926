// The points that one thread holds in its registers.
#pragma once

#include "levels/job.cuh"
#include "levels/team.cuh"

__shared__ Index run_starts[BLOCK_THREADS];
__shared__ int run_counts[BLOCK_THREADS];

// Every thread of the block must make the run, and each load, together.
struct Run {
    Index block, group;
    bool is_long;
    int levels;
    Index segment, size;  // the size is 0 in a team that has no segment
    Index offset;         // of the first point, in the segment
    int count;
    double values[RUN_POINTS], weights[RUN_POINTS];

    INLINE Run(const Job& job, Index block) : block(block) {
        group = range_of(block, job.first_blocks, job.groups);
        is_long = group < job.long_segments;
        levels = job.levels[group];
        const Index within = block - job.first_blocks[group];
        const Index thread = within * BLOCK_THREADS + threadIdx.x;
        const Index place = job.first_places[group] + (is_long ? 0 : thread >> levels);
        const bool has_segment = place < job.first_places[group + 1];
        segment = has_segment ? job.order[place] : 0;
        size = has_segment ? job.sizes[segment] : 0;
        offset = (is_long ? thread : thread & ((1 << levels) - 1)) * RUN_POINTS;
        const Index rest = size - offset;
        count = rest < 0 ? 0 : rest < RUN_POINTS ? rest : RUN_POINTS;

        run_starts[threadIdx.x] = job.starts[segment] + offset;
        run_counts[threadIdx.x] = count;
        __syncthreads();
    }

    // Whether this thread writes the results of its segment.
    INLINE bool leads() const { return size > 0 && offset == 0; }

    INLINE void load_weights(const Job& job) {
        if (WEIGHTED) load(job.weights, weights);
    }

    INLINE void load_values(const Job& job, Index channel) {
        load(job.values + channel * job.points, values);
    }

    INLINE double weight(int at) const { return WEIGHTED ? weights[at] : 1.0; }

    INLINE Moments point(int at) const {
        return {weight(at), values[at], 0, weight(at) * values[at], 0};
    }

    // Passes over registers take one division, where merging the points would take one each.
    INLINE Moments moments() const {
        if (count == 0) return {};
        Moments sum = {0, heaviest_value(), 0, 0, 0};
#pragma unroll
        for (int at = 0; at < RUN_POINTS; ++at) {
            if (at >= count) continue;
            sum.weight += weight(at);
            sum.shifted = fma(weight(at), values[at] - sum.anchor, sum.shifted);
            sum.total = fma(weight(at), values[at], sum.total);
        }
        const double centre = sum.shifted / sum.weight;
#pragma unroll
        for (int at = 0; at < RUN_POINTS; ++at) {
            const double deviation = values[at] - sum.anchor - centre;
            if (at < count) sum.squares = fma(weight(at) * deviation, deviation, sum.squares);
        }
        return sum;
    }

  private:
    INLINE double heaviest_value() const {
        double value = values[0], greatest = weight(0);
#pragma unroll
        for (int at = 1; at < RUN_POINTS; ++at) {
            if (weight(at) > greatest) {
                value = values[at];
                greatest = weight(at);
            }
        }
        return value;
    }

    // Neighbouring threads read neighbouring points, whoever owns them, so that reads coalesce.
    // The points then reach their owners through shared memory. Zeros fill a short run.
    static INLINE void load(const double* source, double (&own)[RUN_POINTS]) {
#pragma unroll
        for (int step = 0; step < RUN_POINTS; ++step) {
            const unsigned slot = step * BLOCK_THREADS + threadIdx.x;
            const int owner = slot / RUN_POINTS, at = slot % RUN_POINTS;
            own[step] = at < run_counts[owner] ? source[run_starts[owner] + at] : 0;
        }
#pragma unroll
        for (int step = 0; step < RUN_POINTS; ++step) {
            const unsigned slot = step * BLOCK_THREADS + threadIdx.x;
            workspace[slot + slot / RUN_POINTS] = own[step];
        }
        __syncthreads();
#pragma unroll
        for (int at = 0; at < RUN_POINTS; ++at) {
            own[at] = workspace[threadIdx.x * (RUN_POINTS + 1) + at];
        }
        __syncthreads();
    }
};
