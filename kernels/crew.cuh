// What the first threads of a block work out together.
//
// A crew is 1, 2, 4, ... lanes of the first warp, or the whole block. Each of its threads must make
// each call, and all get the same bits. The order of additions depends on the crew's size alone.
// Under SIDE_BY_SIDE, each further run of as many lanes is a crew too.
#pragma once

#include "settings.cuh"

static_assert(TEAM_THREADS % WARP_LANES == 0, "a block is made of whole warps");
constexpr int WARPS = TEAM_THREADS / WARP_LANES;
constexpr int NODE_DOUBLES = 5;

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
struct Around {
    Node before, after, whole;
};

struct Crew {
    int threads;

    static INLINE Crew whole_block() { return {TEAM_THREADS}; }

    // Barriers between warps pay only where each thread has several points.
    static INLINE Crew for_points(int points) {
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
    INLINE Around<Node> surround(const Node& own, Join join) const {
        Around<Node> around = {{}, {}, own};
#pragma unroll 1
        for (int step = 1; step < lanes(); step *= 2) {
            const Node other = exchange(around.whole, mask(), step);
            const bool is_upper = threadIdx.x & step;
            widen(around, other, is_upper, join);
            around.whole = join(pick(is_upper, other, around.whole),
                                pick(is_upper, around.whole, other));
        }
        if (spans_warps()) join_warps(around, join);
        return around;
    }

    // The compiler drops the work for `before` and `after`.
    template <typename Node, typename Join>
    INLINE Node reduce(const Node& own, Join join) const { return surround(own, join).whole; }

    template <typename Node>
    INLINE Node sum(const Node& own) const { return reduce(own, Add()); }

    template <typename Number>
    INLINE Number greatest(Number own) const { return reduce(own, Greater()); }

  private:
    INLINE bool spans_warps() const { return WARPS > 1 && threads > WARP_LANES; }
    INLINE int lanes() const { return min(threads, WARP_LANES); }
    INLINE unsigned mask() const {
        return ~0u >> (32 - lanes()) << (SIDE_BY_SIDE ? threadIdx.x % WARP_LANES & -lanes() : 0);
    }

    // By value, since a choice between two addresses would put both nodes in slow memory.
    template <typename Node>
    static INLINE Node pick(bool takes_first, Node first, Node second) {
        if (takes_first) second = first;
        return second;
    }

    template <typename Node, typename Join>
    static INLINE void widen(Around<Node>& around, const Node& other, bool is_before, Join join) {
        const Node side = join(pick(is_before, around.before, around.after), other);
        around.before = pick(is_before, side, around.before);
        around.after = pick(is_before, around.after, side);
    }

    template <typename Node, typename Join>
    static INLINE void join_warps(Around<Node>& around, Join join) {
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
