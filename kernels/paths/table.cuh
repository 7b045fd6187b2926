// The results, laid out as `Splits` in binseg_gpu/_search/splits.py: one column after another.
//
// Entry k is the model of k + 1 segments, with the split that made it. A slot numbers a segment:
// 2 k is that split's left child, and 2 k + 1 its right. Slot 0 is the whole sequence.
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

    // A view from the entry `first` on, of a table with room for `entries`.
    static INLINE Table view(double* cells, Index entries, Index width, Index first) {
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
