"""The stand-in is strict where CuPy is, and keeps a true record."""

import sys

import numpy as np
import pytest

from tests.gpu import stand_in

HOST = np.arange(3.0)
REFUSED = {
    "conversion": lambda cupy, x: np.asarray(x),
    "NumPy function": lambda cupy, x: np.concatenate([x, x]),
    "NumPy ufunc": lambda cupy, x: np.log(x),
    "right operand": lambda cupy, x: x + HOST,
    "left operand": lambda cupy, x: HOST * x,
    "list operand": lambda cupy, x: x * [1, 2, 3],
    "ufunc operand": lambda cupy, x: cupy.maximum(x, HOST),
    "joined": lambda cupy, x: cupy.concatenate([x, [1.0]]),
    "index": lambda cupy, x: x[np.array([0])],
    "index into the host": lambda cupy, x: HOST[cupy.arange(2)],
    "assigned": lambda cupy, x: x.__setitem__(..., HOST),
    "unlisted keyword": lambda cupy, x: cupy.argsort(x, stable=True),
}
WAITING = {
    "bool": lambda cupy, x: bool(x.any()),
    "float": lambda cupy, x: float(x[0]),
    "get": lambda cupy, x: x.get(),
    "mask": lambda cupy, x: x[x > 0],
    "nonzero": lambda cupy, x: cupy.flatnonzero(x),
    "repeat": lambda cupy, x: cupy.repeat(x, cupy.arange(3)),
}


@pytest.mark.parametrize("case", REFUSED)
def test_host_and_device_do_not_mix(cupy_arrays, case):
    with pytest.raises(TypeError):
        REFUSED[case](cupy_arrays, cupy_arrays.asarray(HOST))


@pytest.mark.parametrize("case", WAITING)
def test_waits_are_counted(cupy_arrays, case):
    array = cupy_arrays.cumsum(np.float64(2) * cupy_arrays.asarray(HOST), axis=0)
    record = cupy_arrays.machine.record
    assert (record.waits, record.uploads) == (0, [24])
    WAITING[case](cupy_arrays, array)
    assert record.waits == 1


def test_a_stream_is_busy_until_it_is_waited_for(cupy_arrays):
    default = cupy_arrays.cuda.get_current_stream()
    with cupy_arrays.cuda.Stream() as stream:
        array = cupy_arrays.asarray(HOST)
        assert (default.done, stream.done) == (True, False)
        array.get()
        assert stream.done
    assert cupy_arrays.machine.record.staged == [HOST.nbytes]


def test_memory_is_held_until_the_last_view_goes():
    with stand_in.installed(fused=False, memory=1000) as cupy:
        view = cupy.zeros(100)[:1]
        with pytest.raises(cupy.cuda.memory.OutOfMemoryError):
            cupy.zeros(100)
        del view
        assert cupy.zeros(100).nbytes == cupy.machine.record.peak_bytes


def test_an_array_of_another_device_is_no_operand():
    with stand_in.installed(fused=False, devices=2) as cupy:
        array = cupy.zeros(3)
        with cupy.cuda.Device(1), pytest.raises(ValueError, match="another device"):
            array + 1


def test_it_leaves_no_trace():
    before = sys.modules.get("cupy")
    with stand_in.installed(fused=False) as cupy:
        assert sys.modules["cupy"] is cupy
    assert sys.modules.get("cupy") is before
