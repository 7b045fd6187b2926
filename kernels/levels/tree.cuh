// Reductions and scans over groups of threads, through a binary tree in shared memory.
//
// A group is 2^log_threads consecutive threads, and all groups of a block have one size. Every
// thread of the block must make each call. The order of additions depends on a thread's rank in
// its group alone, so a segment gets the same bits in whichever block and group it lands.
#pragma once

#include "moments.cuh"
#include "scan_result.cuh"

static_assert(BLOCK_THREADS == 1 << LOG_BLOCK_THREADS, "the tree must be complete");

// Left to guess how many blocks should share a multiprocessor, the assembler spills to fit more.
#define KERNEL_BOUNDS __launch_bounds__(BLOCK_THREADS, 2)

constexpr int TREE_DOUBLES = 2 * BLOCK_THREADS * sizeof(Moments) / sizeof(double);
// For the transposing load. One slot of padding after each thread's items avoids bank conflicts.
constexpr int LOAD_DOUBLES = BLOCK_THREADS * (ITEMS_PER_THREAD + 1);

// Holds the tree and the load in turn. Each use ends with a barrier.
__shared__ double temp_storage[TREE_DOUBLES > LOAD_DOUBLES ? TREE_DOUBLES : LOAD_DOUBLES];

// The tree sums Moments, and takes the maximum of doubles.
INLINE double merge(double a, double b) { return fmax(a, b); }

// The up-sweep: a tree in heap order, with a leaf for each thread, filled up to the groups' roots.
template <typename T>
INLINE const T* build_tree(const T& leaf, int log_threads) {
    static_assert(sizeof(T) <= sizeof(Moments), "temp_storage must hold the tree");
    T* tree = reinterpret_cast<T*>(temp_storage);
    tree[BLOCK_THREADS + threadIdx.x] = leaf;
    __syncthreads();
#pragma unroll 1
    for (int height = 1; height <= log_threads; ++height) {
        const int first = BLOCK_THREADS >> height, node = first + threadIdx.x;
        if (node < 2 * first) tree[node] = merge(tree[2 * node], tree[2 * node + 1]);
        __syncthreads();
    }
    return tree;
}

template <typename T>
INLINE T tree_reduce(const T& input, int log_threads) {
    const T root = build_tree(input, log_threads)[(BLOCK_THREADS + threadIdx.x) >> log_threads];
    __syncthreads();
    return root;
}

// `result` comes with the prefix and suffix of the whole group, to which those within it are added.
// The aggregate is the group's alone.
INLINE ScanResult<Moments> tree_scan(const Moments& input, int log_threads,
                                     ScanResult<Moments> result) {
    const Moments* tree = build_tree(input, log_threads);
    const int leaf = BLOCK_THREADS + threadIdx.x;
    result.aggregate = tree[leaf >> log_threads];
#pragma unroll 1
    for (int height = log_threads - 1; height >= 0; --height) {
        const int node = leaf >> height;
        if (node & 1) {
            result.prefix = merge(result.prefix, tree[node - 1]);
        } else {
            result.suffix = merge(result.suffix, tree[node + 1]);
        }
    }
    __syncthreads();
    return result;
}
