// The results, laid out as `Splits` in binseg_gpu/_search/splits.py: one column after another.
//
// An entry is a model. A slot names a segment: twice the entry that made it, plus 1 on the right.
#pragma once

#include "settings.cuh"

struct Table {
    int* ends;
    int* sizes;  // by slot
    int* depths;
    double* gains;
    double* losses;
    double* parameters;  // by slot, `width` numbers each

    static INLINE Index entry_doubles(Index width) { return 4 + 2 * width; }

    // The part that begins at the entry `first`, of a table with room for `entries`.
    static INLINE Table within(double* cells, Index entries, Index width, Index first) {
        int* integers = reinterpret_cast<int*>(cells);
        return {
            integers + first,
            integers + entries + 2 * first,
            integers + 3 * entries + first,
            cells + 2 * entries + first,
            cells + 3 * entries + first,
            cells + 4 * entries + 2 * width * first,
        };
    }

    INLINE int start_of(int slot) const { return ends[slot >> 1] - (slot & 1 ? 0 : sizes[slot]); }
};
