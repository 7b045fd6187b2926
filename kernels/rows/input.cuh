// What the kernels of binseg_gpu/_backends/cupy/rows.py have in common: rows in the caller's own
// dtype, and paths as the arrays of `PathArrays`.
#pragma once

#include "settings.cuh"

using Value = VALUE;

#define ROW_PARAMETERS                                                                          \
    const Value *values,      /* (points, channels) */                                          \
        const Index *starts,  /* (rows), of the points; null if they are `width` apart */       \
        const Index *lengths, /* (rows), not checked yet; null if all are `width` */            \
        Index width, Index max_segments,                                                        \
        int *ends,            /* (rows, max_segments) */                                        \
        double *gains,        /* (rows, max_segments) */                                        \
        int *n_segments       /* (rows) */

// The row kernel writes this to `n_segments` for a row that it leaves to the general kernel.
enum { HANDED_OVER = -1 };

INLINE Index start_of_row(const Index* starts, Index width, Index row) {
    return starts ? starts[row] : row * width;
}

INLINE Index length_of_row(const Index* lengths, Index width, Index row) {
    return lengths ? lengths[row] : width;
}

INLINE double as_double(double value) { return value; }

INLINE double as_double(float value) {
    double wide;
#ifdef __CUDACC__
    // CuPy compiles with -ftz, under which a cast would turn subnormal values into 0.
    asm("cvt.f64.f32 %0, %1;" : "=d"(wide) : "f"(value));
#else
    wide = value;
#endif
    return wide;
}
