// What the first threads of a block work out together.
//
// A group is 1, 2, 4, ... lanes of the first warp, or the whole block. Each of its threads must make
// each call, and all get the same bits. The order of additions depends on the group's size alone.
// Under SIDE_BY_SIDE, each further run of as many lanes is a group too.
#pragma once

#include "settings.cuh"

static_assert(TEAM_THREADS % WARP_LANES == 0, "a block is made of whole warps");
constexpr int WARPS = TEAM_THREADS / WARP_LANES;
constexpr unsigned WARP_MASK = ~0u >> (32 - WARP_LANES);
constexpr int NODE_DOUBLES = 5;

#if __CUDA_ARCH__ >= 800
#define HAS_REDUCE_MAX 1
#else
#define HAS_REDUCE_MAX 0
#endif

// Where the warps meet. Whoever uses it ends with a barrier.
__shared__ double warp_nodes[WARPS * NODE_DOUBLES];

INLINE bool is_leader() { return threadIdx.x == 0; }

// Swap with the lane whose number differs in the bit `step`. Overload it for each kind of node.
INLINE int exchange(int own, unsigned lanes, int step) { return __shfl_xor_sync(lanes, own, step); }
INLINE double exchange(double own, unsigned lanes, int step) {
    return __shfl_xor_sync(lanes, own, step);
}

struct Add {
    template <typename Node>
    INLINE Node operator()(const Node& a, const Node& b) const { return a + b; }
};

struct Greater {
    template <typename Number>
    INLINE Number operator()(Number a, Number b) const { return a < b ? b : a; }
};

struct Span {
    int begin, end;

    INLINE int size() const { return end - begin; }
};

// `after` is added up from its own parts: the whole less the rest would lose light ones.
template <typename Node>
struct ScanResult {
    Node before, after, whole;
};

struct ThreadGroup {
    int threads;

    static INLINE ThreadGroup whole_block() { return {TEAM_THREADS}; }

    // Barriers between warps pay only where each thread has several points.
    static INLINE ThreadGroup for_points(int points) {
        if (points > 4 * TEAM_THREADS) return whole_block();
        return {points >= WARP_LANES ? WARP_LANES : 1 << (32 - __clz(points - 1))};
    }

    INLINE bool has_this_thread() const { return static_cast<int>(threadIdx.x) < threads; }

    INLINE int member() const { return SIDE_BY_SIDE ? threadIdx.x & (threads - 1) : threadIdx.x; }
    INLINE bool leads() const { return member() == 0; }

    // An odd number of points for each thread puts a warp's reads in different banks.
    INLINE Span run_in(Span all) const {
        const int points = (((all.size() - 1) >> (31 - __clz(threads))) + 1) | 1;
        const int begin = min(all.begin + member() * points, all.end);
        return {begin, min(begin + points, all.end)};
    }

    INLINE void sync() const {
        if (spans_warps()) {
            __syncthreads();
        } else {
            __syncwarp(mask());
        }
    }

    INLINE bool any(bool own) const {
        return spans_warps() ? __syncthreads_or(own) : __any_sync(mask(), own);
    }

    // A node of zeros must stand for nothing.
    template <typename Node, typename Join>
    INLINE ScanResult<Node> prefix_suffix_scan(const Node& own, Join join) const {
        ScanResult<Node> around = {{}, {}, own};
        if (threads >= WARP_LANES) {
            // A mask that is not a constant is checked at each shuffle, by five instructions.
#pragma unroll 1
            for (int step = 1; step < WARP_LANES; step *= 2) {
                join_lanes(around, join, WARP_MASK, step);
            }
        } else {
#pragma unroll 1
            for (int step = 1; step < threads; step *= 2) join_lanes(around, join, mask(), step);
        }
        if (spans_warps()) join_warps(around, join);
        return around;
    }

    // The compiler drops the work for `before` and `after`.
    template <typename Node, typename Join>
    INLINE Node reduce(const Node& own, Join join) const { return prefix_suffix_scan(own, join).whole; }

    template <typename Node>
    INLINE Node sum(const Node& own) const { return reduce(own, Add()); }

    // Among the group's threads in this thread's warp, so with no barrier.
    INLINE int greatest_in_warp(int own) const {
#if HAS_REDUCE_MAX
        if (has_warp_reduction()) return __reduce_max_sync(WARP_MASK, own);
#endif
        return ThreadGroup{lanes()}.reduce(own, Greater());
    }

    INLINE int greatest(int own) const { return greatest_of_warps(greatest_in_warp(own)); }

    INLINE double greatest(double own) const {
        if (!has_warp_reduction()) return reduce(own, Greater());
        // __reduce_max_sync takes 32-bit integers, so compare the high words and then the low ones.
        const Index key = flip_negative(__double_as_longlong(own));
        const int high = key >> 32, top = greatest_in_warp(high);
        const unsigned low = greatest_in_warp(high == top ? key ^ SIGN_BIT : SIGN_BIT) ^ SIGN_BIT;
        return greatest_of_warps(__longlong_as_double(flip_negative(top * (1LL << 32) + low)));
    }

  private:
    static constexpr int SIGN_BIT = -0x7FFFFFFF - 1;

    // Turns the bits of doubles into integers of the same order, and back.
    static INLINE Index flip_negative(Index bits) { return bits < 0 ? bits ^ (~0ULL >> 1) : bits; }

    INLINE bool spans_warps() const { return WARPS > 1 && threads > WARP_LANES; }
    // The instruction gives one result to a warp, so smaller groups would have to take turns.
    INLINE bool has_warp_reduction() const {
        return HAS_REDUCE_MAX && WARP_LANES > 1 && threads >= WARP_LANES;
    }
    INLINE int lanes() const { return min(threads, WARP_LANES); }
    INLINE unsigned mask() const {
        return ~0u >> (32 - lanes()) << (SIDE_BY_SIDE ? threadIdx.x % WARP_LANES & -lanes() : 0);
    }

    template <typename Number>
    INLINE Number greatest_of_warps(Number of_own_warp) const {
        ScanResult<Number> around = {0, 0, of_own_warp};
        if (spans_warps()) join_warps(around, Greater());
        return around.whole;
    }

    // By value, since a choice between two addresses would put both nodes in slow memory.
    template <typename Node>
    static INLINE Node pick(bool takes_first, Node first, Node second) {
        if (takes_first) second = first;
        return second;
    }

    template <typename Node, typename Join>
    static INLINE void widen(ScanResult<Node>& around, const Node& other, bool is_before, Join join) {
        const Node side = join(pick(is_before, around.before, around.after), other);
        around.before = pick(is_before, side, around.before);
        around.after = pick(is_before, around.after, side);
    }

    // Both lanes of a pair must get the same bits, so the lower lane's node goes first.
    template <typename Node, typename Join>
    static INLINE Node join_pair(const Node& own, const Node& other, bool is_upper, Join join) {
        return join(pick(is_upper, other, own), pick(is_upper, own, other));
    }

    // A sum has the same bits in either order.
    template <typename Node>
    static INLINE Node join_pair(const Node& own, const Node& other, bool, Add) {
        return own + other;
    }

    template <typename Node, typename Join>
    static INLINE void join_lanes(ScanResult<Node>& around, Join join, unsigned lanes, int step) {
        const Node other = exchange(around.whole, lanes, step);
        const bool is_upper = threadIdx.x & step;
        widen(around, other, is_upper, join);
        around.whole = join_pair(around.whole, other, is_upper, join);
    }

    template <typename Node, typename Join>
    static INLINE void join_warps(ScanResult<Node>& around, Join join) {
        static_assert(sizeof(Node) <= NODE_DOUBLES * sizeof(double), "a node must fit its place");
        Node* nodes = reinterpret_cast<Node*>(warp_nodes);
        const int own = threadIdx.x / WARP_LANES;
        if (threadIdx.x % WARP_LANES == 0) nodes[own] = around.whole;
        __syncthreads();
        around.whole = nodes[0];
#pragma unroll 1
        for (int warp = 1; warp < WARPS; ++warp) around.whole = join(around.whole, nodes[warp]);
#pragma unroll 1
        for (int warp = 0; warp < WARPS; ++warp) {
            if (warp != own) widen(around, nodes[warp], warp < own, join);
        }
        __syncthreads();
    }
};
