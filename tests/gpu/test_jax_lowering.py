"""JAX can lower the engine and the loop for CUDA. That says nothing of running it there."""

from functools import partial
from itertools import product

import jax
import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._arrays import load_library
from binseg_gpu._backends.jax import greedy, routes
from binseg_gpu._losses import LOSSES
from binseg_gpu._scanning import tiles
from binseg_gpu.complexity._recurrence import _anti_diagonal_minima
from tests.jax.accelerator import as_accelerator

ROWS, WIDTH, POINTS = 5, 16, 1000


def floats(*shape):
    return jax.ShapeDtypeStruct(shape, np.float64)


def lower(function, loss, channels, weighted, rest, columns):
    """Export a function of a tile as an accelerator gets it, and give its code."""
    arrays = floats(channels, POINTS), floats(POINTS) if weighted else None
    with as_accelerator():
        library = load_library("jax")
    with library.scope():
        export = jax.export.export(
            library.jit(function, tiles.STATIC_ARGUMENTS), platforms=["cuda"]
        )
        segments = jax.ShapeDtypeStruct((2, ROWS), np.int64)
        exported = export(library, loss, WIDTH, *arrays, segments, *rest)
    assert exported.platforms == ("cuda",)
    assert [(out.shape, out.dtype) for out in exported.out_avals] == [((ROWS, columns), np.float64)]
    return exported.mlir_module()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("channels", "weighted", "shortest"), [(1, False, None), (2, True, 3)])
@pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
@pytest.mark.parametrize("name", ["scan_tile", "fit_tile", "score_held_out_tile"])
def test_the_engine_lowers_for_cuda(name, loss, channels, weighted, shortest):
    channels += loss.takes_times
    count = loss.n_stored(channels)
    rest, columns = {
        "scan_tile": ([shortest], 2 + count * channels),
        "fit_tile": ([], 1 + count * channels),
        "score_held_out_tile": ([floats(ROWS, count, channels)], 1),
    }[name]
    assert "xf32>" not in lower(getattr(tiles, name), loss, channels, weighted, rest, columns)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("loop", "name", "weighted", "channels", "shortest"),
    [
        (routes.summed_paths, "mean_norm", False, 1, 1),
        *(
            (routes.rescanned_paths, name, weighted, *sizes)
            for name, weighted, sizes in product(LOSSES, (False, True), [(1, 1), (2, 3)])
        ),
    ],
)
def test_the_loop_lowers_for_cuda_with_no_host_in_it(loop, name, weighted, channels, shortest):
    loss = LOSSES[name]
    channels += loss.takes_times
    split_columns = greedy.PARAMETERS + loss.n_stored(channels) * channels
    columns = 1 + (greedy.MAX_SEGMENTS - 1) * split_columns
    code = lower(loop, loss, channels, weighted, [greedy.StopRules(shortest, 9, -1)], columns)
    assert "stablehlo.while" in code
    assert "callback" not in code
    assert "xf32>" not in code


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("name", "weighted"), [("mean_norm", False), ("poisson", True), ("laplace", True)]
)
def test_binseg_array_lowers_for_cuda_without_x64_and_with_no_host_in_it(name, weighted):
    def segment(x, lengths):
        weights = x if weighted else None
        return bs.binseg_array(x, name, max_segments=40, lengths=lengths, weights=weights)

    x = jax.ShapeDtypeStruct((ROWS, WIDTH), np.float32)
    with as_accelerator():
        export = jax.export.export(jax.jit(jax.vmap(segment)), platforms=["cuda"])
        exported = export(x, jax.ShapeDtypeStruct((ROWS,), np.int32))
    assert [out.dtype for out in exported.out_avals] == [np.int32, np.float32, np.int32]
    code = exported.mlir_module()
    assert "callback" not in code
    sums = [line for line in code.splitlines() if "stablehlo.add" in line]
    assert any("f64>" in line for line in sums)
    assert not any("f32>" in line for line in sums)


def test_the_sweep_of_the_best_case_lowers_for_cuda():
    library = load_library("jax")
    first, second = (jax.ShapeDtypeStruct((4, columns), np.int64) for columns in (16, 80))
    with library.scope():
        # The exporter would take the namespace for an array, because it has a `shape`.
        jitted = jax.jit(partial(_anti_diagonal_minima, xp=library.xp))
        exported = jax.export.export(jitted, platforms=["cuda"])(first, second)
    assert exported.platforms == ("cuda",)
    assert [(out.shape, out.dtype) for out in exported.out_avals] == [((79,), np.int64)]
