"""JAX can lower the array engine for CUDA. That says nothing of running it there."""

from functools import partial

import numpy as np
import pytest

from binseg_gpu._arrays import load_library
from binseg_gpu._engine import scan
from binseg_gpu._losses import LOSSES
from binseg_gpu.complexity._sweep import _anti_diagonal_minima

jax = pytest.importorskip("jax")
ROWS, WIDTH, POINTS = 5, 16, 1000


@pytest.mark.parametrize(("channels", "weighted", "shortest"), [(1, False, None), (2, True, 3)])
@pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
@pytest.mark.parametrize("name", ["scan_tile", "fit_tile", "score_held_out_tile"])
def test_the_engine_lowers_for_cuda(name, loss, channels, weighted, shortest):
    def floats(*shape):
        return jax.ShapeDtypeStruct(shape, np.float64)

    count = len(loss.parameter_names)
    rest, columns = {
        "scan_tile": ([shortest], 2 + count * channels),
        "fit_tile": ([], 1 + count * channels),
        "score_held_out_tile": ([floats(ROWS, count, channels)], 1),
    }[name]
    arrays = floats(channels, POINTS), floats(POINTS) if weighted else None
    library = load_library("jax")
    with library.scope():
        jitted = library.jit(getattr(scan, name), scan.STATIC_ARGUMENTS)
        segments = jax.ShapeDtypeStruct((2, ROWS), np.int64)
        lower = jax.export.export(jitted, platforms=["cuda"])
        exported = lower(library, loss, WIDTH, *arrays, segments, *rest)
    assert exported.platforms == ("cuda",)
    assert [(out.shape, out.dtype) for out in exported.out_avals] == [((ROWS, columns), np.float64)]
    assert "xf32>" not in exported.mlir_module()


def test_the_sweep_of_the_best_case_lowers_for_cuda():
    library = load_library("jax")
    first, second = (jax.ShapeDtypeStruct((4, columns), np.int64) for columns in (16, 80))
    with library.scope():
        # The exporter would take the namespace for an array, because it has a `shape`.
        jitted = jax.jit(partial(_anti_diagonal_minima, xp=library.xp))
        exported = jax.export.export(jitted, platforms=["cuda"])(first, second)
    assert exported.platforms == ("cuda",)
    assert [(out.shape, out.dtype) for out in exported.out_avals] == [((79,), np.int64)]
