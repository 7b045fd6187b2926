"""JAX can lower the array engine for CUDA. That says nothing of running it there."""

import numpy as np
import pytest

from binseg_gpu._arrays import load_library
from binseg_gpu._engine import scan
from binseg_gpu._losses import LOSSES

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
