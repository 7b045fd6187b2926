// What the threads of a team work out together.
//
// A team is 2^levels neighbouring threads, and all teams of a block have one size. Every thread of
// the block must make each of these calls. The order of the additions depends on the place in the
// team alone, so results are the same wherever and whenever a team runs.
#pragma once

#include "moments.cuh"

constexpr int BLOCK_THREADS = 1 << BLOCK_LEVELS;

// Left to guess how many blocks should share a multiprocessor, the assembler spills to fit more.
#define KERNEL_BOUNDS __launch_bounds__(BLOCK_THREADS, 2)

constexpr int TREE_DOUBLES = 2 * BLOCK_THREADS * sizeof(Moments) / sizeof(double);
// One spare slot after each run puts the runs of a warp in different banks.
constexpr int STAGE_DOUBLES = BLOCK_THREADS * (RUN_POINTS + 1);

// Used for one thing after another. Whoever uses it ends with a barrier.
__shared__ double workspace[TREE_DOUBLES > STAGE_DOUBLES ? TREE_DOUBLES : STAGE_DOUBLES];

INLINE double merge(double a, double b) { return fmax(a, b); }

// A binary tree in heap order, with one leaf per thread, filled up to the teams' roots.
template <typename Node>
INLINE const Node* build_tree(const Node& leaf, int levels) {
    static_assert(sizeof(Node) <= sizeof(Moments), "the workspace must hold the tree");
    Node* tree = reinterpret_cast<Node*>(workspace);
    tree[BLOCK_THREADS + threadIdx.x] = leaf;
    __syncthreads();
#pragma unroll 1
    for (int level = 1; level <= levels; ++level) {
        const int first = BLOCK_THREADS >> level, node = first + threadIdx.x;
        if (node < 2 * first) tree[node] = merge(tree[2 * node], tree[2 * node + 1]);
        __syncthreads();
    }
    return tree;
}

// The greatest of the team's numbers, or whatever else `merge` makes of its nodes.
template <typename Node>
INLINE Node team_reduce(const Node& own, int levels) {
    const Node root = build_tree(own, levels)[(BLOCK_THREADS + threadIdx.x) >> levels];
    __syncthreads();
    return root;
}

// `after` is added up from its own points: the whole minus the rest would lose light ones.
struct Surroundings {
    Moments before, after, whole;
};

// Widen `outer`, which lies around the whole team, by the threads on either side of this one.
INLINE Surroundings team_surround(const Moments& own, int levels, Surroundings outer) {
    const Moments* tree = build_tree(own, levels);
    const int leaf = BLOCK_THREADS + threadIdx.x;
    outer.whole = tree[leaf >> levels];
#pragma unroll 1
    for (int level = levels - 1; level >= 0; --level) {
        const int node = leaf >> level;
        if (node & 1) {
            outer.before = merge(outer.before, tree[node - 1]);
        } else {
            outer.after = merge(outer.after, tree[node + 1]);
        }
    }
    __syncthreads();
    return outer;
}
