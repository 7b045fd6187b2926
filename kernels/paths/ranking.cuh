// Each segment's points in order of value, kept from one split to the next.
//
// The segment at the positions [begin, end) also has the ranks [begin, end). A split partitions
// that order stably into those of the two children, so a sequence is sorted only once.
#pragma once

#include "paths/sequence.cuh"

// The scratch has a row of gains, a row of deviations, and then these rows of half the size:
// the ranks, the two of Ranking::bucket_limits, and an order for each channel.
INLINE int* integer_row(int row) {
    return reinterpret_cast<int*>(sequence.scratch_row(2)) +
           static_cast<Index>(row) * sequence.length;
}

// The rank of each position, in the channel at hand. Sorting and partitioning use it as a buffer.
INLINE int* rank_row() { return integer_row(0); }

// The position of each rank: an argsort.
INLINE int* order_row(int channel) { return integer_row(3 + channel); }

// A stable merge sort. In each merge, every point finds its place by a binary search of the other
// half. The two buffers are so chosen that the last pass writes to the order.
INLINE void sort_channel(ThreadGroup group, int channel, Span segment) {
    const double* values = sequence.channel(channel).values;
    const int length = segment.size();
    const bool has_odd_passes = (32 - __clz(length - 1)) % 2;
    int* source = (has_odd_passes ? rank_row() : order_row(channel)) + segment.begin;
    int* target = (has_odd_passes ? order_row(channel) : rank_row()) + segment.begin;
    for (int i = group.thread_rank(); i < length; i += group.threads) source[i] = segment.begin + i;
    group.sync();
    for (int width = 1; width < length; width *= 2) {
        for (int i = group.thread_rank(); i < length; i += group.threads) {
            const double value = values[source[i]];
            const int other_half = min((i ^ width) & -width, length);
            int low = other_half, high = min(other_half + width, length);
            while (low < high) {
                const int middle = (low + high) / 2;
                const double other = values[source[middle]];
                if (i & width ? other <= value : other < value) {
                    low = middle + 1;
                } else {
                    high = middle;
                }
            }
            target[(i & ~width) + low - other_half] = source[i];
        }
        group.sync();
        int* const previous = source;
        source = target;
        target = previous;
    }
}

// Move the positions below `cut` to the front of the segment's order, with both sides still sorted.
INLINE void stable_partition(ThreadGroup group, int channel, Span segment, Span items, int cut) {
    int *order = order_row(channel), *buffer = rank_row(), left_count = 0;
    for (int rank = items.begin; rank < items.end; ++rank) left_count += order[rank] < cut;
    int left = segment.begin + group.prefix_suffix_scan(left_count, Sum()).prefix;
    int right = cut + items.begin - left;
    group.sync();
    for (int rank = items.begin; rank < items.end; ++rank) {
        buffer[order[rank] < cut ? left++ : right++] = order[rank];
    }
    group.sync();
    for (int rank = items.begin; rank < items.end; ++rank) order[rank] = buffer[rank];
}

// One channel of one segment, by rank. The ranks are divided into buckets of about the square root
// of their number, so that next_on_side can skip a bucket at a time.
struct Ranking {
    Points points;
    const int* order;
    Span segment;

    INLINE double value(int rank) const { return points.values[order[rank]]; }
    INLINE double weight(int rank) const { return points.weight(order[rank]); }

    // Fill in the rank of each position, and the first and last position in each bucket.
    INLINE void build_index(ThreadGroup group, Span items) const {
        group.sync();
        for (int rank = items.begin; rank < items.end; ++rank) rank_row()[order[rank]] = rank;
        const int shift = log_bucket_size(), buckets = ((segment.size() - 1) >> shift) + 1;
        for (int bucket = group.thread_rank(); bucket < buckets; bucket += group.threads) {
            const int begin = segment.begin + (bucket << shift);
            int first = segment.end, last = 0;
            for (int rank = begin; rank < min(begin + (1 << shift), segment.end); ++rank) {
                first = min(first, order[rank]);
                last = max(last, order[rank]);
            }
            bucket_limits(1)[bucket] = first;
            bucket_limits(-1)[bucket] = last;
        }
        group.sync();
    }

    // The next rank above (`step` 1) or below (-1) whose point is on one side of a cut: at or left
    // of the position `edge` for `direction` 1, and at or right of it for -1. There must be one.
    INLINE int next_on_side(int rank, int step, int edge, int direction) const {
        const int shift = log_bucket_size();
        for (rank += step;;) {
            const int bucket = (rank - segment.begin) >> shift;
            if (direction * (bucket_limits(direction)[bucket] - edge) > 0) {
                rank = segment.begin + (step > 0 ? (bucket + 1) << shift : (bucket << shift) - 1);
            } else if (direction * (order[rank] - edge) > 0) {
                rank += step;
            } else {
                return rank;
            }
        }
    }

  private:
    INLINE int log_bucket_size() const { return (31 - __clz(segment.size())) / 2; }

    // Each bucket's first position for `direction` 1, and its last for -1.
    INLINE int* bucket_limits(int direction) const {
        return integer_row(direction > 0 ? 1 : 2) + segment.begin;
    }
};
