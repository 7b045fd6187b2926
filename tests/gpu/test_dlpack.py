"""Arrays of other libraries, which come through DLPack."""

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._input import foreign
from binseg_gpu._input.convert import as_numbers
from tests.core.helpers import assert_same_path
from tests.gpu import stand_in

CPU, CUDA, PINNED, METAL, ROCM, MANAGED = 1, 2, 3, 8, 10, 13
LENGTH = 4000
RANDOM = np.random.default_rng(0)
ROWS = RANDOM.poisson(np.repeat([3, 30, 10], [1000, 1200, 1800]), (6, LENGTH)).astype(float)
PER_POINT = {
    "weights": RANDOM.integers(1, 4, ROWS.shape).astype(np.float32),
    "positions": RANDOM.integers(0, 5, ROWS.shape).cumsum(axis=1),
    "validation": RANDOM.random(ROWS.shape) < 0.2,
}


class Bare:
    """The protocol and nothing else."""

    def __init__(self, array, device=CUDA, number=0):
        self._array, self._device, self.streams = np.asarray(array), (device, number), []

    def __dlpack_device__(self):
        return self._device

    def __dlpack__(self, stream=None, **options):
        self.streams.append(stream)
        return self._array.__dlpack__(**options)


class Tensor(Bare):
    """What PyTorch adds: a shape, a dtype of its own, and a conversion for the host alone."""

    def __init__(self, array, device=CUDA, *, dtype=None, requires_grad=False, is_neg=False):
        super().__init__(array, device)
        self.shape, self.ndim = self._array.shape, self._array.ndim
        self.dtype = f"torch.{dtype or self._array.dtype}"
        self.requires_grad, self.is_neg = requires_grad, lambda: is_neg

    def __len__(self):
        return len(self._array)

    def __array__(self, dtype=None, copy=None):
        is_plain = not (self._is_exotic() or self.requires_grad or self.is_neg())
        if self._device[0] not in (CPU, PINNED) or not is_plain:
            raise TypeError("no conversion to NumPy")
        return self._array

    def __dlpack__(self, stream=None, **options):
        if self._is_exotic():
            raise BufferError("no export")
        return super().__dlpack__(stream, **options)

    def _is_exotic(self):
        return self.dtype != f"torch.{self._array.dtype}"


FORMS = {
    "rows": lambda wrap, x: wrap(x),
    "columns": lambda wrap, x: wrap(np.asfortranarray(x)),
    "strided": lambda wrap, x: wrap(np.repeat(x, 2, axis=1)[:, ::2]),
    "flat": lambda wrap, x: wrap(x.reshape(-1, *x.shape[2:])),
    "list": lambda wrap, x: [wrap(row) for row in x],
}


def assert_same_paths(found, expected):
    assert found.ends.values.tolist() == expected.ends.values.tolist()
    assert found.change_positions().values.tolist() == expected.change_positions().values.tolist()
    np.testing.assert_allclose(found.losses.values, expected.losses.values, rtol=1e-9)


@pytest.mark.parametrize("wrap", [Bare, Tensor])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("data", [ROWS, np.stack([ROWS, ROWS[::-1]], axis=2)], ids=["2-D", "3-D"])
def test_every_argument_in_every_form_stays_on_the_gpu(cupy_arrays, wrap, form, data):
    expected = bs.binseg_batch(data, max_segments=3, backend="numpy", **PER_POINT)
    arguments = {name: FORMS[form](wrap, value) for name, value in PER_POINT.items()}
    if form == "flat":
        arguments["offsets"] = wrap(np.arange(len(data) + 1) * LENGTH)
    found = bs.binseg_batch(FORMS[form](wrap, data), max_segments=3, backend="cupy", **arguments)
    assert_same_paths(found, expected)
    np.testing.assert_allclose(found.validation_losses.values, expected.validation_losses.values)
    record = cupy_arrays.machine.record
    assert sum(record.uploads) + sum(record.downloads) < ROWS.size


@pytest.mark.parametrize("dtype", "? i1 i2 i4 i8 u1 u2 u4 u8 f2 f4 f8".split())  # noqa: SIM905
@pytest.mark.parametrize("device", [CPU, PINNED, CUDA, MANAGED])
def test_every_dtype_on_every_device(cupy_arrays, dtype, device):
    data = np.array([0, 0, 1, 9, 8, 9, 0, 0]).astype(dtype)
    expected = bs.binseg(data, backend="cupy")
    for wrap in (Bare, Tensor):
        assert_same_path(bs.binseg(wrap(data, device), backend="cupy"), expected)


def test_a_list_may_mix_libraries_devices_and_dtypes(cupy_arrays):
    rows = ROWS[:4, 990:1010]
    places = np.arange(20)
    data = [Tensor(rows[0].astype("f4")), rows[1], cupy_arrays.asarray(rows[2]), Bare(rows[3], CPU)]
    positions = [Tensor(places), places / 2, Tensor(places.astype("i2")), Bare(places / 4)]
    expected = bs.binseg_batch(rows, positions=[places, places / 2, places, places / 4])
    for backend in ("cupy", "numpy"):
        assert_same_paths(bs.binseg_batch(data, positions=positions, backend=backend), expected)


def test_a_list_of_one_dtype_is_converted_at_once(cupy_arrays):
    conversions = set()
    for count in (2, 6):
        record = cupy_arrays.machine.new_record()
        tensors = [Tensor(np.float32([1, 2])) for _ in range(count)]
        bs.binseg_batch(tensors, max_segments=1, backend="cupy")
        conversions.add(record.operations.count("astype"))
    assert len(conversions) == 1


def test_auto_keeps_to_the_gpu_and_stream_of_a_tensor():
    with stand_in.installed(devices=2) as cupy:
        tensor = Bare(ROWS[0, 990:1010], number=1)
        assert bs.binseg(tensor).backend == "cupy"
        with cupy.cuda.Device(1):
            stream = cupy.cuda.Stream()
        record = cupy.machine.new_record()
        with stream:
            bs.binseg(tensor)
        assert record.queues == {(1, stream)}
        assert tensor.streams == [1, id(stream)]


def test_cross_validation_takes_tensors(cupy_arrays):
    data, positions = ROWS[:2, 960:1040], PER_POINT["positions"][:2, :80]
    expected = bs.cross_validate_batch(data, positions=positions, backend="numpy")
    found = bs.cross_validate_batch(Tensor(data), positions=Tensor(positions), backend="cupy")
    np.testing.assert_allclose(found.losses[1][:3], expected.losses[1][:3])


def test_a_plot_takes_tensors(cupy_arrays):
    pytest.importorskip("matplotlib")
    from binseg_gpu.plot._series import PerPoint, read_series

    series = read_series(Tensor([1, 2]), 2, PerPoint(positions=Bare([3, 5])), one_based=False)
    assert series.values.tolist() == [[1], [2]]
    assert series.places.x.tolist() == [3, 5]


ONES = np.ones((2, 3))
BAD = {
    "nan": {"sequences": [[1, 2, 3], [1, np.nan, 3]]},
    "complex": {"sequences": ONES * 1j},
    "shape": {"sequences": np.ones((2, 2, 2, 2))},
    "weight": {"weights": [[1, 1, 1], [1, 1, -2]]},
    "weight shape": {"weights": np.ones((2, 4))},
    "falling position": {"positions": np.uint8([[4, 5, 6], [1, 3, 2]])},
    "void position": {"positions": [[1, 2, 3], [np.inf, 4, np.nan]]},
    "boolean positions": {"positions": ONES > 0},
    "numbers as a mask": {"validation": ONES},
    "all held out": {"validation": [[False] * 3, [True] * 3]},
}


@pytest.mark.parametrize("form", ["rows", "list"])
@pytest.mark.parametrize("case", BAD)
def test_bad_input_gets_the_error_that_it_gets_on_the_host(cupy_arrays, case, form):
    errors = []
    for wrap, backend in ((np.asarray, "numpy"), (Tensor, "cupy")):
        given = {"sequences": ONES} | BAD[case]
        arguments = {name: FORMS[form](wrap, np.asarray(value)) for name, value in given.items()}
        with pytest.raises(ValueError) as caught:  # noqa: PT011
            bs.binseg_batch(backend=backend, **arguments)
        errors.append((caught.type, str(caught.value)))
    assert errors[0] == errors[1]


@pytest.mark.parametrize("large", [2**53 + 1, 2**63 - 1, np.uint64(2**64 - 1)])
def test_positions_that_a_common_dtype_would_change(cupy_arrays, large):
    positions = [Tensor(np.array([large])), Tensor([0.5])]
    with pytest.raises(TypeError, match="none holds all the values exactly"):
        bs.binseg_batch([[1], [2]], positions=positions, backend="cupy")


@pytest.mark.parametrize("device", [CPU, CUDA])
@pytest.mark.parametrize(
    ("flaw", "message"),
    [
        ({"requires_grad": True}, r"requires a gradient.*tensor\.detach\(\)"),
        ({"is_neg": True}, r"is a negated view.*tensor\.resolve_neg\(\)"),
        ({"dtype": "bfloat16"}, r"has dtype torch\.bfloat16.*tensor\.float\(\)"),
        ({"dtype": "float8_e5m2"}, r"has dtype torch\.float8_e5m2.*tensor\.float\(\)"),
        ({"dtype": "qint8"}, r"cannot be shared \(no .*dense array of real numbers"),
    ],
)
def test_what_cannot_be_taken_names_the_way_out(cupy_arrays, device, flaw, message):
    good, bad = Tensor([1.0, 2.0], device), Tensor([1.0, 2.0], device, **flaw)
    with pytest.raises(TypeError, match=f"^weights {message}"):
        bs.binseg(good, weights=bad, backend="cupy")
    paths = bs.binseg_batch([good, bad], errors="skip", backend="cupy")
    assert paths.lengths.tolist() == [2, 0]
    assert str(paths.skipped[1]).startswith("data at sequence 1 ")


@pytest.mark.parametrize("wrap", [Bare, Tensor])
@pytest.mark.parametrize(("device", "name"), [(METAL, "Metal"), (99, "DLPack type 99")])
def test_a_device_that_no_backend_drives(wrap, device, name):
    with pytest.raises(bs.DataError, match=rf"data is on a device \({name}\).*tensor\.cpu\(\)"):
        bs.binseg(wrap([1, 2], device))


def test_a_cuda_tensor_without_cupy(monkeypatch):
    monkeypatch.setattr(foreign, "_JAX_PLATFORMS", {CUDA: "absent"})
    message = r"data is on a CUDA GPU.*not installed.*pip install.*tensor\.cpu\(\)"
    with stand_in.replaced_cupy(None), pytest.raises(bs.BackendUnavailableError, match=message):
        bs.binseg(Tensor([1, 2]))


def test_what_numpy_can_read_on_the_host_is_never_refused():
    class Tracked(Bare):
        requires_grad = True

        def __array__(self, dtype=None, copy=None):
            return self._array

    class Unshareable(Bare):
        def __len__(self):
            return len(self._array)

        def __getitem__(self, index):
            return self._array[index]

    for data in (Tracked([0, 0, 5], CPU), Unshareable(np.array([0, 0, 5], ">f8"), CPU)):
        assert bs.binseg(data).changepoints(2).tolist() == [2]


def test_an_array_that_copies_itself_to_the_host_needs_no_driver():
    class Obliging(Bare):
        def __array__(self, dtype=None, copy=None):
            return self._array

    assert bs.binseg(Obliging([0, 0, 5], METAL)).changepoints(2).tolist() == [2]


@pytest.mark.parametrize("device", [CUDA, ROCM])
def test_jax_takes_what_cupy_cannot_in_float64(monkeypatch, device):
    jax = pytest.importorskip("jax")
    from_dlpack = jax.numpy.from_dlpack
    monkeypatch.setattr(foreign, "_JAX_PLATFORMS", {device: "cpu"})
    monkeypatch.setattr(jax.numpy, "from_dlpack", lambda tensor: from_dlpack(tensor._array))
    with stand_in.replaced_cupy(None):
        assert as_numbers(Tensor([1 + 2.0**-40], device), "data").tolist() == [1 + 2.0**-40]


@pytest.mark.parametrize("form", ["columns", "list"])
def test_jax_on_a_gpu_takes_what_cupy_views_without_a_download(cupy_arrays, monkeypatch, form):
    jax = pytest.importorskip("jax")
    from tests.jax.accelerator import as_accelerator

    from_dlpack, data, weights = jax.numpy.from_dlpack, ROWS[:, 992:1008], ROWS[:, :16] + 1
    expected = bs.binseg_batch(data + 2.0**-40, weights=weights, max_segments=3, backend="numpy")

    def from_dense(array):
        assert array._data.flags.c_contiguous
        return from_dlpack(array._data)

    monkeypatch.setattr(jax.numpy, "from_dlpack", from_dense)
    data, weights = (FORMS[form](Tensor, each) for each in (data + 2.0**-40, weights))
    with as_accelerator():
        found = bs.binseg_batch(data, weights=weights, max_segments=3, backend="jax")
    assert_same_paths(found, expected)
    assert not cupy_arrays.machine.record.downloads
