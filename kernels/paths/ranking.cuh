// Each segment's points in order of value, kept from one split to the next.
//
// A segment's ranks take the same numbers as its places. A scan leaves it as two sorted children,
// so a sequence is sorted only once.
#pragma once

#include "paths/sequence.cuh"

// The scratch has the gains, the deviations, and then rows of integers, two in the room of one.
INLINE int* integer_row(int number) {
    return reinterpret_cast<int*>(sequence.row(2)) + static_cast<Index>(number) * sequence.length;
}

INLINE int* rank_row() { return integer_row(0); }

// The place of each rank.
INLINE int* order_row(int channel) { return integer_row(3 + channel); }

// A stable merge sort, in which each point finds its own place among those of the other half.
INLINE void sort_channel(ThreadGroup group, int channel, Span segment) {
    const double* values = sequence.channel(channel).values;
    const int length = segment.size();
    const bool ends_swapped = (32 - __clz(length - 1)) % 2;
    int* source = (ends_swapped ? rank_row() : order_row(channel)) + segment.begin;
    int* target = (ends_swapped ? order_row(channel) : rank_row()) + segment.begin;
    for (int at = group.member(); at < length; at += group.threads) source[at] = segment.begin + at;
    group.sync();
    for (int width = 1; width < length; width *= 2) {
        for (int at = group.member(); at < length; at += group.threads) {
            const double value = values[source[at]];
            const int other = min((at ^ width) & -width, length);
            int low = other, high = min(other + width, length);
            while (low < high) {
                const int middle = (low + high) / 2;
                const double rival = values[source[middle]];
                if (at & width ? rival <= value : rival < value) {
                    low = middle + 1;
                } else {
                    high = middle;
                }
            }
            target[(at & ~width) + low - other] = source[at];
        }
        group.sync();
        int* const spent = source;
        source = target;
        target = spent;
    }
}

// Move the points before `cut` to the front, with both sides still in order.
INLINE void separate(ThreadGroup group, int channel, Span segment, Span run, int cut) {
    int *order = order_row(channel), *spare = rank_row(), own = 0;
    for (int rank = run.begin; rank < run.end; ++rank) own += order[rank] < cut;
    int left = segment.begin + group.prefix_suffix_scan(own, Add()).before, right = cut + run.begin - left;
    group.sync();
    for (int rank = run.begin; rank < run.end; ++rank) {
        spare[order[rank] < cut ? left++ : right++] = order[rank];
    }
    group.sync();
    for (int rank = run.begin; rank < run.end; ++rank) order[rank] = spare[rank];
}

// One channel of one segment.
struct Ranking {
    Points points;
    const int* order;
    Span segment;

    INLINE double value(int rank) const { return points.values[order[rank]]; }
    INLINE double weight(int rank) const { return points.weight(order[rank]); }

    // Fill in the rank of each place, and the first and last place in each group of ranks.
    INLINE void index(ThreadGroup group, Span run) const {
        group.sync();
        for (int rank = run.begin; rank < run.end; ++rank) rank_row()[order[rank]] = rank;
        const int shift = group_shift(), groups = ((segment.size() - 1) >> shift) + 1;
        for (int group = group.member(); group < groups; group += group.threads) {
            const int begin = segment.begin + (group << shift);
            int first = segment.end, last = 0;
            for (int rank = begin; rank < min(begin + (1 << shift), segment.end); ++rank) {
                first = min(first, order[rank]);
                last = max(last, order[rank]);
            }
            outermost(1)[group] = first;
            outermost(-1)[group] = last;
        }
        group.sync();
    }

    // The first rank after `rank`, in steps of `step`, whose place is not past `edge` in
    // `direction`. There must be one. Groups without any are skipped, which bounds the search by
    // the root of the segment's size.
    INLINE int next_within(int rank, int step, int edge, int direction) const {
        const int shift = group_shift();
        for (rank += step;;) {
            const int group = (rank - segment.begin) >> shift;
            if (direction * (outermost(direction)[group] - edge) > 0) {
                rank = segment.begin + (step > 0 ? (group + 1) << shift : (group << shift) - 1);
            } else if (direction * (order[rank] - edge) > 0) {
                rank += step;
            } else {
                return rank;
            }
        }
    }

  private:
    INLINE int group_shift() const { return (31 - __clz(segment.size())) / 2; }

    INLINE int* outermost(int direction) const {
        return integer_row(direction > 0 ? 1 : 2) + segment.begin;
    }
};
