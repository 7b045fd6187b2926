"""`binseg_array` under JAX's transformations and on an accelerator, against NumPy's paths."""

import json
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._arrays.jax import JaxLibrary
from binseg_gpu._backends.jax import backend, routes
from binseg_gpu._backends.jax.greedy import MAX_POINTS
from binseg_gpu._backends.jax.padded import as_float64
from binseg_gpu._losses import LOSSES
from binseg_gpu._scanning.tiling import Tiling
from tests.array.helpers import padded
from tests.conftest import running
from tests.core.helpers import hard_values, noisy_steps
from tests.core.test_long_sequences import counts_with_traps

slow = pytest.mark.slow


def expected(x, loss="mean_norm", *, max_segments, lengths=None, weights=None, **options):
    """The arrays that the paths of `binseg_batch` make, for rows with one leading axis."""
    x, width = np.asarray(x), x.shape[1]
    options.pop("channels", None)
    lengths = np.broadcast_to(width if lengths is None else lengths, len(x))
    ends = np.repeat(np.clip(lengths, 0, width)[:, None], max_segments, axis=1)
    gains, n_segments = np.zeros(ends.shape), np.zeros(len(x), int)
    for row, length in enumerate(lengths):
        if not 1 <= length <= width:
            continue
        if weights is not None:
            options["weights"] = [np.broadcast_to(weights, x.shape[:2])[row, :length]]
        try:
            (path,) = bs.binseg_batch(
                [x[row, :length]], loss, max_segments=max_segments, backend="numpy", **options
            )
        except bs.DataError:
            continue
        n_segments[row] = count = len(path)
        ends[row, :count], gains[row, :count] = path.ends, path.gains
    return ends, gains, n_segments


def assert_paths(result, wanted, x64=False):
    assert all(isinstance(array, jax.Array) for array in result)
    assert [own.dtype for own in result] == [np.int32, np.float64 if x64 else np.float32, np.int32]
    ends, gains, n_segments = (
        np.asarray(own).reshape(other.shape) for own, other in zip(result, wanted, strict=True)
    )
    np.testing.assert_array_equal(n_segments, wanted[2])
    np.testing.assert_array_equal(ends, wanted[0])
    np.testing.assert_allclose(gains, wanted[1], rtol=1e-9 if x64 else 2e-7)


def check_jitted(x, loss="mean_norm", lengths=None, weights=None, x64=False, **options):
    call = partial(bs.binseg_array, loss=loss, **options)
    with jax.enable_x64(x64):
        result = jax.jit(call)(x, lengths=lengths, weights=weights)
    assert_paths(result, expected(x, loss, lengths=lengths, weights=weights, **options), x64)
    return result


def steps(rows, width, loss="mean_norm", seed=0):
    rng = np.random.default_rng(seed)
    return np.array([noisy_steps(rng, width, loss) for _ in range(rows)], np.float32)


@pytest.fixture
def small_tiles(monkeypatch):
    tiling = Tiling(elements=512, min_width=16, min_elements=512)
    monkeypatch.setattr(backend, "CPU_TILING", tiling)
    monkeypatch.setattr(backend, "GPU_TILING", tiling)


@pytest.mark.slow
def test_chipseq_gives_the_published_ends_without_x64(chipseq):
    counts, widths, published = chipseq
    (x, lengths), (weights, _) = padded(counts), padded(widths, np.inf)
    call = jax.jit(partial(bs.binseg_array, loss="poisson", max_segments=19))
    result = call(x, lengths=lengths, weights=weights)
    assert result.ends.tolist() == [list(map(int, row["ends_19"].split())) for row in published]


@slow
@pytest.mark.parametrize(
    ("loss", "is_weighted", "shortest"),
    [
        ("mean_norm", False, 1),
        ("poisson", False, 1),
        ("meanvar_norm", True, 4),
        ("l1", False, 1),
        ("laplace", False, 2),
    ],
)
def test_reference_paths_and_hard_inputs(shared_data, loss, is_weighted, shortest):
    """The cases that can be rows of one call, since each call takes seconds to compile."""
    cases = [
        case
        for file in ("reference_paths.jsonl", "hard_inputs.jsonl")
        for case in map(json.loads, (shared_data / file).read_text().splitlines())
        if (case["loss"], "weights" in case) == (loss, is_weighted)
        and case.get("min_segment_length", 1 + LOSSES[loss].has_spread) == shortest
        and "validation" not in case
    ]
    x, lengths = padded([case["data"] for case in cases])
    weights = padded([case["weights"] for case in cases])[0] if is_weighted else None
    options = {"loss": loss, "max_segments": x.shape[1], "min_segment_length": shortest}
    # As constants, the data keep their float64 with x64 off.
    call = jax.jit(partial(bs.binseg_array, x, weights=weights, **options))
    ends, _, n_segments = jax.device_get(call(lengths=lengths))
    for case, row, count in zip(cases, ends, n_segments, strict=True):
        assert row[:count][: case.get("max_segments")].tolist() == case["ends"], case["name"]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("loss", "is_weighted", "channels", "options"),
    [
        ("mean_norm", True, 2, {"min_gain": 1.5}),
        ("bernoulli", False, 2, {"min_segment_length": 3}),
        ("l1", True, 1, {"min_gain": 0}),
    ],
)
def test_losses_and_options_without_x64(loss, is_weighted, channels, options):
    x = np.stack([steps(6, 15, loss, seed) for seed in range(channels)], axis=-1)
    weights = np.random.default_rng(1).uniform(0.1, 9, x.shape[:2]).astype(np.float32)
    lengths = np.array([15, 1, 9, 15, 14, 4])
    is_padding = np.arange(15) >= lengths[:, None]
    x[is_padding], weights[is_padding], x[3, 7, -1] = np.nan, -np.inf, np.inf
    weights = weights if is_weighted else None
    result = check_jitted(x, loss, lengths, weights, max_segments=20, channels=True, **options)
    assert (result.n_segments == 0).tolist() == [False] * 3 + [True] + [False] * 2


@pytest.mark.optimised
@pytest.mark.slow
def test_offsets_ties_and_rows_in_doubt_over_several_tiles(monkeypatch):
    monkeypatch.setattr(backend, "CPU_TILING", Tiling(1 << 12, 16, 1 << 12))
    rng = np.random.default_rng(2)
    x, lengths = padded(hard_values(rng, 120) + counts_with_traps(rng, 128)[:-1])
    check_jitted(x, lengths=lengths, max_segments=33, x64=True)


@pytest.mark.optimised
@slow
def test_long_rows_keep_their_ties():
    """The tie rules of so many points and segments do not fit in one number."""
    width = 4 * MAX_POINTS + 8
    repeats = (
        np.arange(width - 8) // (width // 16) % 2 + np.arange(width - 8) // (width // 8 - 1) * 64
    )
    x, lengths = padded([repeats, np.zeros(width - 1), steps(1, width)[0]])
    check_jitted(x.astype(np.float32), lengths=lengths, max_segments=40)


@pytest.mark.parametrize(
    ("shape", "max_segments"), [((0, 5), 3), ((2, 0), 3), ((2, 1), 3), ((2, 5), 1)]
)
def test_shapes_that_leave_nothing_to_split(shape, max_segments):
    x = np.ones(shape, np.float32)
    x[:1] = np.nan
    result = check_jitted(x, max_segments=max_segments)
    assert result.changepoints.shape == (shape[0], max_segments - 1)


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("loss", "bad_values"),
    [
        ("mean_norm", [np.nan, -np.inf, 1e160]),
        ("poisson", [-1, 0.5, 2.0**53, 5e-324]),
        ("bernoulli", [2]),
    ],
)
def test_the_checks_refuse_what_the_host_does(loss, bad_values):
    faults = [(value, 1) for value in bad_values]
    faults += [(1, weight) for weight in (0, -1, np.nan, np.inf, 1e-151, 1e151)]
    x, weights = np.zeros((len(faults) + 6, 4)), np.ones((len(faults) + 6, 4))
    x[: len(faults), 2], weights[: len(faults), 2] = np.transpose(faults)
    x[-6:-4, 0] = 1e-146, 1e-320
    lengths = np.array([4] * (len(x) - 4) + [0, -1, 5, 4])
    result = check_jitted(x, loss, lengths, weights, x64=True, max_segments=1)
    assert result.n_segments.tolist() == [0] * (len(x) - 1) + [1]


@pytest.mark.optimised
@pytest.mark.parametrize(
    "dtype", ["bool", "int8", "uint64", "float8_e4m3fn", "float16", "bfloat16", "float32"]
)
def test_every_dtype_is_read_exactly(dtype):
    dtype = jnp.dtype(dtype)
    values = [0, 1, 100]
    if jnp.issubdtype(dtype, jnp.floating):
        info = jnp.finfo(dtype)
        values = [
            0,
            info.smallest_subnormal,
            -3 * float(info.smallest_subnormal),
            info.tiny,
            info.min,
        ]
    elif dtype.kind != "b":
        values += [np.iinfo(dtype).max, np.iinfo(dtype).min]
    values = np.array(values, dtype)
    with jax.enable_x64(True):
        np.testing.assert_array_equal(jax.jit(as_float64)(values), values.astype(float))


@slow
def test_vmap_around_a_loop_around_vmap():
    x = steps(6, 14)
    x[1], x[4, 3] = 7, np.nan
    call = partial(bs.binseg_array, max_segments=4, weights=np.ones(14))
    result = jax.vmap(partial(jax.lax.map, jax.vmap(call)))(x.reshape(2, 1, 3, 14))
    assert result.ends.shape == (2, 1, 3, 4)
    assert_paths(result, expected(x, max_segments=4))


@slow
def test_constants_keep_float64_where_only_lengths_or_weights_are_mapped(small_tiles):
    x = (steps(3, 14).astype(float) * 1e-3 + 1e9).astype(">f8")
    lengths, weights = np.array([14, 9, 99], np.uint8), 1 + abs(steps(2, 14, seed=1))

    @jax.jit
    def call(length, weights):
        return bs.binseg_array(x, max_segments=4, lengths=[length, 14, length], weights=weights)

    result = jax.vmap(jax.vmap(call, (0, None)), (None, 1))(lengths, weights.T)
    wanted = expected(
        np.tile(x, (6, 1)),
        max_segments=4,
        lengths=np.tile([own for length in lengths for own in (length, 14, length)], 2),
        weights=np.repeat(weights, 9, axis=0),
    )
    assert_paths(result, wanted)


@slow
def test_no_gradient_passes():
    def total(x):
        result = bs.binseg_array(x, max_segments=2, weights=x * x)
        return result.gains.sum() + (x * (jnp.arange(4) < result.changepoints[0])).sum()

    assert jax.grad(jax.jit(total))(jnp.array([1.0, 1, 1, 5])).tolist() == [1, 1, 1, 0]


@slow
def test_only_rows_in_doubt_are_rescanned_also_under_vmap(monkeypatch):
    monkeypatch.setattr(backend, "CPU_TILING", Tiling(96, 16, 96))
    tiles = []

    def counted(*arguments):
        jax.debug.callback(lambda sizes: tiles.append(sizes.tolist()), arguments[5][1])
        return routes.rescanned_paths(*arguments)

    monkeypatch.setattr("binseg_gpu._backends.jax.padded.rescanned_paths", counted)
    call = jax.jit(jax.vmap(lambda x, length: bs.binseg_array(x, max_segments=3, lengths=length)))
    x, lengths = steps(6, 14), np.arange(9, 15)
    for constant_rows, rescanned in (([], []), ([0, 3], [[9, 12]])):
        x[constant_rows] = 1
        assert_paths(call(x, lengths), expected(x, max_segments=3, lengths=lengths))
        jax.effects_barrier()
        assert tiles == rescanned


@pytest.mark.optimised
@slow
def test_the_working_memory_does_not_grow_with_the_rows():
    x = jax.ShapeDtypeStruct((100, 1000, 1000), np.float32)
    call = jax.jit(jax.vmap(partial(bs.binseg_array, max_segments=1)))
    tile_bytes = 8 * backend.JaxBackend().tiling.elements
    assert call.lower(x).compile().memory_analysis().temp_size_in_bytes < 8 * tile_bytes


def test_an_accelerator_waits_once_to_check_under_strict_settings(monkeypatch):
    waits, to_host = [], JaxLibrary.to_host
    monkeypatch.setattr(JaxLibrary, "to_host", lambda *own: waits.append(1) or to_host(*own))
    x, lengths, weights = steps(4, 14), np.array([14, 9, 14, 3]), np.arange(1, 15)
    x[1, 9:] = np.nan
    options = {"max_segments": 4, "weights": weights}
    wanted, sound = expected(x, lengths=lengths, **options), jnp.asarray(x)
    x = x.copy()
    x[2:, 1] = np.inf
    unsound = jnp.asarray(x)
    with (
        running("jax-as-accelerator"),
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
        jax.debug_nans(True),
        jax.debug_infs(True),
    ):
        call = partial(bs.binseg_array, lengths=lengths, **options)
        checked = call(sound)
        unchecked = call(unsound, check=False)
        assert len(waits) == 1
        with pytest.raises(bs.DataError, match="is inf") as caught:
            call(unsound)
        assert (caught.value.sequence, caught.value.index) == (2, 1)
        with pytest.raises(bs.DataError, match=r"lengths.*15"):
            call(sound, lengths=np.array([14, 9, 15, 3]))
        assert jax.eval_shape(lambda: call(unsound)).ends.shape == (4, 4)
        assert jax.eval_shape(jax.vmap(jax.jit(call)), x[None]).ends.shape == (1, 4, 4)
    assert_paths(checked, wanted)
    assert_paths(unchecked, expected(x, lengths=lengths, **options))


def on_two_devices():
    jax.config.update("jax_num_cpu_devices", 2)
    x, devices = steps(4, 14), jax.devices("cpu")
    options = {"max_segments": 2, "weights": np.arange(1, 15)}
    call, wanted = partial(bs.binseg_array, **options), expected(x, **options)
    mesh = jax.make_mesh((2,), ("rows",), (jax.sharding.AxisType.Explicit,), devices=devices)
    by_rows = jax.P("rows")
    on_second, sharded = (
        jax.device_put(x, place) for place in (devices[1], jax.NamedSharding(mesh, by_rows))
    )

    def check(function, data):
        result = function(data)
        assert_paths(result, wanted)
        assert result.ends.sharding.is_equivalent_to(data.sharding, 2)

    for data in (on_second, sharded):
        check(call, data)
        check(jax.jit(call), data)
    with running("jax-as-accelerator"):
        check(call, sharded)
    mapped = jax.shard_map(call, mesh=mesh, in_specs=by_rows, out_specs=by_rows)
    assert jax.eval_shape(mapped, sharded).ends.shape == (4, 2)


@slow
def test_results_lie_on_the_devices_of_the_input(pytestconfig, monkeypatch):
    """The number of devices is fixed when JAX starts, so this takes a new process."""
    code = f"import {__name__} as tests; tests.on_two_devices()"
    # Inherited, this would have `optional` skip while the child imports the tests.
    monkeypatch.delenv("PYTEST_CURRENT_TEST")
    subprocess.run([sys.executable, "-c", code], check=True, cwd=pytestconfig.rootpath)


ROW = np.arange(8.0)
MISUSES = {
    "binseg": bs.binseg,
    "scalars": lambda x: bs.binseg(list(x)),
    "weights": lambda x: bs.binseg(ROW, weights=x),
    "positions": lambda x: bs.detect(ROW, positions=x),
    "validation": lambda x: bs.binseg(ROW, validation=x > 5),
    "detect": bs.detect,
    "binseg_batch": lambda x: bs.binseg_batch(x[None]),
    "rows": lambda x: bs.binseg_batch([ROW, x]),
    "rows of scalars": lambda x: bs.detect_batch([list(x), list(x)]),
    "rows of weights": lambda x: bs.detect_batch([ROW, ROW], weights=[x, x]),
    "offsets": lambda x: bs.binseg_batch(ROW, offsets=x.astype(int)),
    "scalar offsets": lambda x: bs.binseg_batch(ROW, offsets=[0, x[7].astype(int) + 1]),
    "detect_batch": lambda x: bs.detect_batch(x[None]),
    "cross_validate": bs.cross_validate,
    "cross_validate_batch": lambda x: bs.cross_validate_batch([x, x]),
}


@pytest.mark.parametrize("misuse", MISUSES.values(), ids=MISUSES)
def test_the_other_functions_name_it_under_tracing(misuse):
    with pytest.raises(TypeError, match=r"is traced by JAX.*binseg_array"):
        jax.eval_shape(misuse, ROW)
    with pytest.raises(TypeError, match=r"is traced by JAX.*binseg_array"):
        jax.vmap(misuse)(ROW[None])


def test_a_traced_option_is_refused():
    for function, option in ((bs.binseg_batch, "penalty"), (bs.detect, "n_segments")):
        with pytest.raises(TypeError, match=f"{option} is traced.*binseg_array"):
            jax.jit(function)(np.ones(4), **{option: 2})
    with pytest.raises(TypeError, match='static_argnames="max_segments"'):
        jax.jit(bs.binseg_array)(ROW, max_segments=3)


def test_an_eager_call_under_grad_and_an_uncommitted_array():
    def total(x):
        return (x * bs.binseg_array(x, max_segments=2).n_segments).sum()

    row = jax.numpy.asarray([0.0, 0, 5, 5])
    assert jax.grad(total)(row).tolist() == [2] * 4
    assert not bs.binseg_array(row, max_segments=2).ends.committed
