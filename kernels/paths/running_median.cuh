// The median of one side of a cut, followed while the side grows by a point at a time.
//
// It sets out from the segment's median, the centre. What the side saves by having a median of its
// own depends only on the points between the two, so an outlier elsewhere costs no precision.
#pragma once

#include "paths/ranking.cuh"

// Two weights that differ by less than this share are equal but for rounding.
constexpr double BALANCE_TOLERANCE = 0x1p-46;

struct Balance {
    double weight;
    double tilt;  // the weight above some rank, less that below it

    INLINE Balance operator+(const Balance& other) const {
        return {weight + other.weight, tilt + other.tilt};
    }
};

INLINE Balance exchange(const Balance& own, unsigned lanes, int step) {
    return {exchange(own.weight, lanes, step), exchange(own.tilt, lanes, step)};
}

class RunningMedian {
    const Ranking ranking;
    const int centre, direction;
    int edge, median;    // the side's newest place, and the rank that is followed
    double own;          // the weight at that rank; 0 if its point is not on this side
    Balance side;        // about that rank
    double between = 0;  // the deviation from the centre of the points between the two ranks
    int between_count = 0;

  public:
    // The side reaches from one end of the segment to `edge`, and `side` is about the centre.
    INLINE RunningMedian(const Ranking& ranking, int centre, int direction, int edge, Balance side)
        : ranking(ranking), centre(centre), direction(direction), edge(edge), median(centre),
          own(direction * (ranking.order[centre] - edge) <= 0 ? ranking.weight(centre) : 0),
          side(side) {}

    // Take in the next point, and leave it to `settle` to follow the median.
    INLINE void include() {
        edge += direction;
        weigh(rank_row()[edge]);
    }

    INLINE void settle() { drift(side.tilt > 0 ? 1 : -1, 0, NO_RANK); }

    // From a settled state, take in the next point and give the rise of the side's deviation.
    // The median moves before the point is weighed, so that no term is negative.
    INLINE double grow() {
        edge += direction;
        const int rank = rank_row()[edge];
        const double weight = ranking.weight(rank);
        const double moving = drift(rank > median ? 1 : -1, weight, rank);
        weigh(rank);
        return moving + weight * distance(rank, median);
    }

    // The side's deviation from the centre, less that from its own median.
    INLINE double saving() const {
        const double surplus = own + (median > centre ? side.tilt : -side.tilt);
        const bool is_balanced = surplus <= BALANCE_TOLERANCE * side.weight;
        return 2 * fmax(between, 0.0) + (is_balanced ? 0 : surplus * distance(median, centre));
    }

  private:
    static constexpr int NO_RANK = -1;

    INLINE double distance(int a, int b) const { return fabs(ranking.value(a) - ranking.value(b)); }

    INLINE void weigh(int rank) {
        const double weight = ranking.weight(rank);
        side.weight += weight;
        if (rank == median) {
            own = weight;
            return;
        }
        side.tilt += rank > median ? weight : -weight;
        if ((rank > centre) == (rank < median)) count_between(rank, weight, 1);
    }

    // Counting the terms lets their sum return to exactly 0.
    INLINE void count_between(int rank, double weight, int sign) {
        const double term = weight * distance(rank, centre);
        between_count += term > 0 ? sign : 0;
        between = between_count ? between + sign * term : 0;
    }

    // Move in steps of `step` while the side resists with less than `pull`, at most to `newcomer`.
    // Give what that adds to the deviation of the points that have been weighed.
    INLINE double drift(int step, double pull, int newcomer) {
        double added = 0;
        for (double slope; median != newcomer && (slope = own - step * side.tilt) < pull;) {
            const int next = ranking.next_within(median, step, edge, direction);
            const double weight = next == newcomer ? 0 : ranking.weight(next);
            added += fmax(slope, 0.0) * distance(next, median);
            if (step * (median - centre) > 0) count_between(median, own, 1);
            if (step * (centre - next) > 0) count_between(next, weight, -1);
            side.tilt -= step * (own + weight);
            median = next;
            own = weight;
        }
        return added;
    }
};
