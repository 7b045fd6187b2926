// The weighted median of one side of a cut, updated while the side grows by a point at a time.
//
// It starts at the segment's median, called the centre. "Deviation" is a weighted sum of absolute
// distances. What the side saves by having its own median depends only on the points whose values
// lie between the two medians, so an outlier elsewhere costs no precision.
#pragma once

#include "paths/ranking.cuh"

// Two weights that differ by less than this fraction are equal but for rounding.
constexpr double BALANCE_TOLERANCE = 0x1p-46;

// How the weight of some points lies about a rank.
struct Balance {
    double weight;
    double imbalance;  // the weight above that rank, less the weight below it

    INLINE Balance operator+(const Balance& other) const {
        return {weight + other.weight, imbalance + other.imbalance};
    }
};

INLINE Balance shuffle_xor(const Balance& balance, unsigned mask, int offset) {
    return {shuffle_xor(balance.weight, mask, offset),
            shuffle_xor(balance.imbalance, mask, offset)};
}

class RunningMedian {
    const Ranking ranking;
    const int centre;      // a rank
    const int direction;   // in which the side grows: 1 for a left side, -1 for a right one
    int edge;              // the position of the side's newest point
    int median;            // a rank, which is the side's median after `rebalance`
    double median_weight;  // 0 if the point of that rank is not on this side
    Balance side;          // about `median`
    double between = 0;    // the deviation from the centre of the points between the two ranks
    int between_count = 0;

  public:
    // The side reaches from one end of the segment to `edge`, and `side` is about the centre.
    INLINE RunningMedian(const Ranking& ranking, int centre, int direction, int edge, Balance side)
        : ranking(ranking), centre(centre), direction(direction), edge(edge), median(centre),
          median_weight(direction * (ranking.order[centre] - edge) <= 0 ? ranking.weight(centre)
                                                                        : 0),
          side(side) {}

    // Add the next point, without moving the median.
    INLINE void push() {
        edge += direction;
        add_weight(rank_row()[edge]);
    }

    INLINE void rebalance() { move_median(side.imbalance > 0 ? 1 : -1, 0, NO_RANK); }

    // From a balanced state, add the next point and return the increase in the side's deviation.
    // The median moves before the point's weight is added, so that no term is negative.
    INLINE double push_and_rebalance() {
        edge += direction;
        const int rank = rank_row()[edge];
        const double weight = ranking.weight(rank);
        const double increase = move_median(rank > median ? 1 : -1, weight, rank);
        add_weight(rank);
        return increase + weight * distance(rank, median);
    }

    // The side's deviation from the centre, less that from its own median.
    INLINE double saving() const {
        const double surplus = median_weight + (median > centre ? side.imbalance : -side.imbalance);
        const bool is_balanced = surplus <= BALANCE_TOLERANCE * side.weight;
        return 2 * fmax(between, 0.0) + (is_balanced ? 0 : surplus * distance(median, centre));
    }

  private:
    static constexpr int NO_RANK = -1;

    INLINE double distance(int a, int b) const { return fabs(ranking.value(a) - ranking.value(b)); }

    INLINE void add_weight(int rank) {
        const double weight = ranking.weight(rank);
        side.weight += weight;
        if (rank == median) {
            median_weight = weight;
            return;
        }
        side.imbalance += rank > median ? weight : -weight;
        if ((rank > centre) == (rank < median)) update_between(rank, weight, 1);
    }

    // Add a term (`sign` 1) or remove it (-1). Counting the terms lets the sum return to exactly 0.
    INLINE void update_between(int rank, double weight, int sign) {
        const double term = weight * distance(rank, centre);
        between_count += term > 0 ? sign : 0;
        between = between_count ? between + sign * term : 0;
    }

    // Move the median up (`step` 1) or down (-1) towards a point of `new_weight` at `new_rank`,
    // while that lowers the deviation of the side with that point. `slope` is the derivative of the
    // deviation without it. Return the increase in that deviation.
    INLINE double move_median(int step, double new_weight, int new_rank) {
        double increase = 0, slope;
        while (median != new_rank && (slope = median_weight - step * side.imbalance) < new_weight) {
            const int next = ranking.next_on_side(median, step, edge, direction);
            const double weight = next == new_rank ? 0 : ranking.weight(next);
            increase += fmax(slope, 0.0) * distance(next, median);
            if (step * (median - centre) > 0) update_between(median, median_weight, 1);
            if (step * (centre - next) > 0) update_between(next, weight, -1);
            side.imbalance -= step * (median_weight + weight);
            median = next;
            median_weight = weight;
        }
        return increase;
    }
};
