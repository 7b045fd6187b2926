// Collective operations for a group of threads: reductions, scans, votes and barriers.
//
// A group is the first 1, 2, 4, ... lanes of the first warp, or the whole block. With MANY_GROUPS
// the whole block is partitioned into groups of that size. Every thread of a group must make each
// call, and all get the same bits. The order of additions depends on the group's size alone.
#pragma once

#include "scan_result.cuh"
#include "settings.cuh"

static_assert(BLOCK_THREADS % WARP_LANES == 0, "a block is made of whole warps");
constexpr int WARPS = BLOCK_THREADS / WARP_LANES;
constexpr unsigned WARP_MASK = ~0u >> (32 - WARP_LANES);
// The size of the largest type that is reduced or scanned.
constexpr int AGGREGATE_DOUBLES = 5;

#if __CUDA_ARCH__ >= 800
#define HAS_REDUCE_MAX 1
#else
#define HAS_REDUCE_MAX 0
#endif

// Each use of it ends with a barrier, so that the next may write at once.
__shared__ double warp_aggregates[WARPS * AGGREGATE_DOUBLES];

INLINE bool is_block_leader() { return threadIdx.x == 0; }

// Overload it for each type that a group reduces or scans.
INLINE int shuffle_xor(int value, unsigned mask, int offset) {
    return __shfl_xor_sync(mask, value, offset);
}
INLINE double shuffle_xor(double value, unsigned mask, int offset) {
    return __shfl_xor_sync(mask, value, offset);
}

struct Sum {
    template <typename T>
    INLINE T operator()(const T& a, const T& b) const { return a + b; }
};

struct Max {
    template <typename T>
    INLINE T operator()(T a, T b) const { return a < b ? b : a; }
};

// The half-open range [begin, end).
struct Span {
    int begin, end;

    INLINE int size() const { return end - begin; }
};

struct ThreadGroup {
    int threads;

    static INLINE ThreadGroup whole_block() { return {BLOCK_THREADS}; }

    // The group for a segment of this size. Barriers between warps pay only where each thread has
    // several points.
    static INLINE ThreadGroup for_points(int points) {
        if (points > 4 * BLOCK_THREADS) return whole_block();
        return {points >= WARP_LANES ? WARP_LANES : 1 << (32 - __clz(points - 1))};
    }

    // Whether this thread is in the block's first group.
    INLINE bool has_this_thread() const { return static_cast<int>(threadIdx.x) < threads; }

    INLINE int thread_rank() const {
        return MANY_GROUPS ? threadIdx.x & (threads - 1) : threadIdx.x;
    }

    INLINE bool is_leader() const { return thread_rank() == 0; }

    // This thread's share of `all`, in a blocked arrangement: consecutive, and empty for the last
    // threads if they are not needed. An odd count for each thread avoids bank conflicts.
    INLINE Span thread_items(Span all) const {
        const int count = (((all.size() - 1) >> (31 - __clz(threads))) + 1) | 1;
        const int begin = min(all.begin + thread_rank() * count, all.end);
        return {begin, min(begin + count, all.end)};
    }

    INLINE void sync() const {
        if (spans_warps()) {
            __syncthreads();
        } else if (!is_one_of_many()) {
            __syncwarp(mask());
        }
    }

    INLINE bool any(bool predicate) const {
        if (is_one_of_many()) return predicate;
        return spans_warps() ? __syncthreads_or(predicate) : __any_sync(mask(), predicate);
    }

    // For the prefix and the suffix to be right, T{} must be the identity of `op`.
    template <typename T, typename Op>
    INLINE ScanResult<T> prefix_suffix_scan(const T& input, Op op) const {
        ScanResult<T> result = {{}, {}, input};
        if (threads >= WARP_LANES) {
            // A mask that is not a constant is checked at each shuffle, by five instructions.
#pragma unroll 1
            for (int offset = 1; offset < WARP_LANES; offset *= 2) {
                butterfly_step(result, op, WARP_MASK, offset);
            }
        } else {
#pragma unroll 1
            for (int offset = 1; offset < threads; offset *= 2) {
                butterfly_step(result, op, mask(), offset);
            }
        }
        if (spans_warps()) combine_warps(result, op);
        return result;
    }

    // The compiler drops the work for the prefix and the suffix.
    template <typename T, typename Op>
    INLINE T reduce(const T& input, Op op) const { return prefix_suffix_scan(input, op).aggregate; }

    template <typename T>
    INLINE T sum(const T& input) const { return reduce(input, Sum()); }

    // Over the group's threads in this thread's warp, and so with no barrier.
    INLINE int warp_reduce_max(int input) const {
#if HAS_REDUCE_MAX
        if (has_warp_reduction()) return __reduce_max_sync(WARP_MASK, input);
#endif
        return ThreadGroup{lanes()}.reduce(input, Max());
    }

    INLINE int reduce_max(int input) const { return max_over_warps(warp_reduce_max(input)); }

    INLINE double reduce_max(double input) const {
        if (!has_warp_reduction()) return reduce(input, Max());
        // __reduce_max_sync takes 32-bit integers, so compare the high words and then the low ones.
        const Index key = flip_negative(__double_as_longlong(input));
        const int high = key >> 32, max_high = warp_reduce_max(high);
        const unsigned max_low =
            warp_reduce_max(high == max_high ? key ^ SIGN_BIT : SIGN_BIT) ^ SIGN_BIT;
        const Index max_key = max_high * (1LL << 32) + max_low;
        return max_over_warps(__longlong_as_double(flip_negative(max_key)));
    }

  private:
    static constexpr int SIGN_BIT = -0x7FFFFFFF - 1;

    // Turns the bits of doubles into integers of the same order, and back.
    static INLINE Index flip_negative(Index bits) { return bits < 0 ? bits ^ (~0ULL >> 1) : bits; }

    // A single lane beside others. With a mask each, they would take turns from there on.
    INLINE bool is_one_of_many() const { return MANY_GROUPS && threads == 1; }
    INLINE bool spans_warps() const { return WARPS > 1 && threads > WARP_LANES; }
    // The instruction gives one result to a warp, so smaller groups would have to take turns.
    INLINE bool has_warp_reduction() const {
        return HAS_REDUCE_MAX && WARP_LANES > 1 && threads >= WARP_LANES;
    }
    // The number of the group's lanes in this thread's warp, and their member mask.
    INLINE int lanes() const { return min(threads, WARP_LANES); }
    INLINE unsigned mask() const {
        return ~0u >> (32 - lanes()) << (MANY_GROUPS ? threadIdx.x % WARP_LANES & -lanes() : 0);
    }

    template <typename T>
    INLINE T max_over_warps(T warp_maximum) const {
        ScanResult<T> result = {0, 0, warp_maximum};
        if (spans_warps()) combine_warps(result, Max());
        return result.aggregate;
    }

    // By value, since a choice between two references would put both structs in local memory.
    template <typename T>
    static INLINE T select(bool takes_first, T first, T second) {
        if (takes_first) second = first;
        return second;
    }

    // Add the aggregate of some other threads to the prefix if they are earlier, else the suffix.
    template <typename T, typename Op>
    static INLINE void extend(ScanResult<T>& result, const T& other, bool is_earlier, Op op) {
        const T side = op(select(is_earlier, result.prefix, result.suffix), other);
        result.prefix = select(is_earlier, side, result.prefix);
        result.suffix = select(is_earlier, result.suffix, side);
    }

    // Both lanes of a pair must get the same bits, so the lower lane's value goes first.
    template <typename T, typename Op>
    static INLINE T combine_pair(const T& value, const T& other, bool is_upper, Op op) {
        return op(select(is_upper, other, value), select(is_upper, value, other));
    }

    // A sum has the same bits in either order.
    template <typename T>
    static INLINE T combine_pair(const T& value, const T& other, bool, Sum) {
        return value + other;
    }

    // Extend a scan over `offset` lanes to one over twice as many.
    template <typename T, typename Op>
    static INLINE void butterfly_step(ScanResult<T>& result, Op op, unsigned mask, int offset) {
        const T other = shuffle_xor(result.aggregate, mask, offset);
        const bool is_upper = threadIdx.x & offset;
        extend(result, other, is_upper, op);
        result.aggregate = combine_pair(result.aggregate, other, is_upper, op);
    }

    // Extend a scan over each warp to one over the block.
    template <typename T, typename Op>
    static INLINE void combine_warps(ScanResult<T>& result, Op op) {
        static_assert(sizeof(T) <= AGGREGATE_DOUBLES * sizeof(double), "T must fit its slot");
        T* aggregates = reinterpret_cast<T*>(warp_aggregates);
        const int warp_id = threadIdx.x / WARP_LANES;
        if (threadIdx.x % WARP_LANES == 0) aggregates[warp_id] = result.aggregate;
        __syncthreads();
        result.aggregate = aggregates[0];
#pragma unroll 1
        for (int warp = 1; warp < WARPS; ++warp) {
            result.aggregate = op(result.aggregate, aggregates[warp]);
        }
#pragma unroll 1
        for (int warp = 0; warp < WARPS; ++warp) {
            if (warp != warp_id) extend(result, aggregates[warp], warp < warp_id, op);
        }
        __syncthreads();
    }
};
