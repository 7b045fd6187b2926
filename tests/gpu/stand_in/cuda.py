"""The stand-in's ``cupy.cuda``."""

from types import SimpleNamespace

from tests.gpu.stand_in.machine import OutOfMemoryError, PinnedMemory


class StatusError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA status {status}")
        self.status = status


class CUDARuntimeError(StatusError):
    pass


class CUDADriverError(StatusError):
    pass


class CompileException(Exception):
    pass


def make_cuda(machine):
    current = machine.current

    class Device:
        def __init__(self, device=None):
            self.id = current.device if device is None else device
            self._outer = []

        def __eq__(self, other):
            return self.id == other.id

        def __enter__(self):
            if not 0 <= self.id < machine.devices:
                raise CUDARuntimeError(101)
            self._outer.append(current.device)
            current.device = self.id
            return self

        def __exit__(self, *_):
            current.device = self._outer.pop()

        def synchronize(self):
            machine.record.waits += 1
            machine.busy = {queue for queue in machine.busy if queue[0] != self.id}

    class Stream:
        def __init__(self, non_blocking=False):
            self.device_id = current.device
            self._queue = (self.device_id, self)

        @property
        def done(self):
            return self._queue not in machine.busy

        def synchronize(self):
            machine.wait(self._queue)

        def __enter__(self):
            self._outer = current.streams.get(self.device_id)
            current.streams[self.device_id] = self
            return self

        def __exit__(self, *_):
            current.streams[self.device_id] = self._outer

    def get_current_stream():
        default = Stream()
        default._queue = (current.device, None)
        return current.streams.get(current.device) or default

    return SimpleNamespace(
        Device=Device,
        Stream=Stream,
        get_current_stream=get_current_stream,
        alloc_pinned_memory=lambda size: PinnedMemory(b"\xff" * size),
        is_available=lambda: machine.devices > 0,
        compiler=SimpleNamespace(CompileException=CompileException),
        driver=SimpleNamespace(CUDADriverError=CUDADriverError),
        memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
        nvrtc=SimpleNamespace(getVersion=lambda: (13, 0)),
        runtime=_runtime(machine),
    )


def _runtime(machine):
    properties = {"name": b"CPU stand-in", "major": 0, "minor": 0, "totalGlobalMem": machine.memory}
    return SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        driverGetVersion=lambda: 13000,
        runtimeGetVersion=lambda: 13000,
        getDeviceCount=lambda: machine.devices,
        getDeviceProperties=lambda device: properties,
        memGetInfo=lambda: (machine.memory - machine.used_bytes, machine.memory),
    )
