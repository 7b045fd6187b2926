"""The program that `test_emulation` runs under AddressSanitizer."""

import sys

import numpy as np

import binseg_gpu as bs
from binseg_gpu._backends.cupy.input_stats import FusedLibrary
from tests.gpu import stand_in
from tests.gpu.scans import SIZES, Segments, noisy_steps


def main():
    with stand_in.installed(sanitized=True):
        for size in (3, 33, 290):  # each ends the array once, with a part of a run
            noisy_steps("meanvar_norm", [size], weighted=True, channels=2).assert_exact()
        noisy_steps("meanvar_norm", SIZES, weighted=True, min_segment_length=2).assert_exact()
        # Two gains a hair apart, so that a tile is scanned again.
        near_tie = Segments("meanvar_norm", [np.resize([0, 1, 1, 0], 100)], [np.ones(100)], 2)
        near_tie.rows[0][0, 0] -= 2.0**-44
        near_tie.assert_exact()
        library, sizes = FusedLibrary(), np.array(SIZES)
        ones = library.xp.ones((2, sizes.sum()))
        assert (library.reduce_runs("sum", ones, sizes.cumsum() - sizes, sizes) == sizes).all()
        cases = ("mean_norm", 1, "auto"), ("laplace", 2, None), ("linear", 2, None)
        for loss, channels, penalty in cases:
            segments = noisy_steps(loss, (1, 2, 3, 290, 33), weighted=True, channels=channels)
            data = [row.T for row in segments.rows]
            bs.binseg_batch(data, loss, weights=segments.weights, penalty=penalty, backend="cupy")
        print("in bounds", flush=True)
        if "--overrun" in sys.argv:
            near_tie.scanner().scan(np.array([1]), np.array([100]))


if __name__ == "__main__":
    main()
