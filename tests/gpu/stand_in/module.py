"""Put the stand-in's ``cupy`` module together."""

from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

import numpy as np

from tests.gpu import emulator
from tests.gpu.stand_in import names
from tests.gpu.stand_in.array import DeviceArray, check_call, refuse_sequences
from tests.gpu.stand_in.cuda import make_cuda
from tests.gpu.stand_in.machine import PinnedMemory


def make_module(machine):
    cupy = ModuleType("cupy")
    cupy.__spec__ = ModuleSpec("cupy", None)
    cupy.__version__ = "14.1.0+stand.in"
    cupy.machine = machine
    cupy.cuda = make_cuda(machine)
    members = {"machine": machine, "Device": cupy.cuda.Device, "__module__": "cupy"}
    cupy.ndarray = ndarray = type("ndarray", (DeviceArray,), members)
    for name in names.CONSTANTS:
        setattr(cupy, name, getattr(np, name))
    for name in names.UFUNCS:
        setattr(cupy, name, partial(_ufunc, ndarray, name))
    for name in names.FUNCTIONS:
        setattr(cupy, name, partial(_function, ndarray, name))
    cupy.asarray = partial(_asarray, ndarray)
    cupy.asnumpy = lambda a: a.get() if isinstance(a, ndarray) else np.asarray(a)
    cupy.from_dlpack = partial(_from_dlpack, ndarray)
    cupy.RawModule = partial(RawModule, ndarray)
    cupy.get_default_memory_pool = lambda: SimpleNamespace(
        free_bytes=lambda: 0,
        used_bytes=lambda: machine.used_bytes,
        get_limit=lambda: machine.pool_limit,
    )
    return cupy


def _ufunc(ndarray, name, *arguments, **keywords):
    ufunc = getattr(np, name)
    check_call(name, (ufunc.nin, names.UFUNC_KEYWORDS), arguments, keywords)
    refuse_sequences(name, arguments)
    return ndarray.apply(name, ufunc, *arguments, **keywords)


def _function(ndarray, name, *arguments, **keywords):
    check_call(name, names.FUNCTIONS[name], arguments, keywords)
    if name not in names.CREATING:
        arrays = arguments[0] if name in names.JOINING else arguments[:1]
        if not all(isinstance(array, ndarray) for array in arrays):
            raise TypeError(f"Unsupported type: {name} needs device arrays")
    if name in ("where", "searchsorted", "take", "take_along_axis"):
        refuse_sequences(name, arguments)
    if name in names.WAITING or (name == "repeat" and isinstance(arguments[1], ndarray)):
        ndarray.machine.record.waits += 1
    result = ndarray.apply(name, getattr(np, name), *arguments, **keywords)
    if name.startswith("empty"):
        # Fresh memory on a GPU is whatever was there before. These bits read as NaN or -1.
        result._data.ravel("K").view(np.uint8)[:] = 0xFF
    return result


def _asarray(ndarray, a, dtype=None, order=None):
    machine = ndarray.machine
    machine.enqueue()
    if not isinstance(a, ndarray):
        uploaded = ndarray(np.array(a, dtype=dtype, order=order or "K"))
        machine.record.uploads.append(uploaded.nbytes)
        if not isinstance(getattr(a, "base", None), PinnedMemory):
            machine.record.staged.append(uploaded.nbytes)
        return uploaded
    elsewhere = a.device.id != machine.current.device
    data = np.array(a._data, dtype=dtype, order=order or "K", copy=elsewhere or None)
    return a if data is a._data else ndarray(data)


def _from_dlpack(ndarray, array):
    """View an array that says it is on a CUDA device, though it exports the host's memory."""
    kind, device = array.__dlpack_device__()
    if kind not in (2, 13):
        raise TypeError(f"Unsupported array type: {kind}")
    with ndarray.Device(device):
        # The producer is told which stream must wait for it; 1 is the default one.
        stream = ndarray.machine.queue[1]
        export = partial(array.__dlpack__, stream=1 if stream is None else id(stream))
        return ndarray(np.from_dlpack(SimpleNamespace(__dlpack__=export)))


class RawModule:
    def __init__(self, ndarray, *, code, options=()):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self._ndarray, self._code, self._options = ndarray, code, options

    def get_function(self, name):
        machine = self._ndarray.machine
        kernel = emulator.Kernel(
            self._code, self._options, name, machine.sanitized, machine.checks_races
        )
        return partial(_launch, self._ndarray, kernel)


def _launch(ndarray, kernel, grid, block, args, *, shared_mem=0):
    (blocks,), (threads,) = grid, block
    # CuPy passes Python's numbers at their widest, whatever the kernel declares.
    widened = {int: np.int64, float: np.float64}
    arguments = [widened.get(type(argument), ndarray.unwrap)(argument) for argument in args]
    machine = ndarray.machine
    machine.enqueue()
    machine.record.launches.append((kernel.name, blocks))
    schedule = machine.schedule._replace(seed=machine.schedule.seed + len(machine.record.launches))
    kernel(blocks, threads, arguments, schedule, shared_mem)
