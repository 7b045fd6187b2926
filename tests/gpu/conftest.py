import pytest

from binseg_gpu._arrays import load_library
from binseg_gpu._backends.cupy import programs
from binseg_gpu._errors import BackendUnavailableError
from tests.gpu import stand_in


def _has_gpu():
    try:
        load_library("cupy")
    except BackendUnavailableError:
        return False
    return True


@pytest.fixture
def cupy():
    """The stand-in, with the kernels on the emulator."""
    with stand_in.installed() as module:
        yield module


@pytest.fixture
def cupy_arrays():
    """The stand-in with no kernels, which needs no compiler."""
    with stand_in.installed(fused=False) as module:
        yield module


@pytest.fixture(params=["emulator", *(["gpu", "gpu-small-blocks"] if _has_gpu() else [])])
def device(request, monkeypatch):
    """Each place where the kernels can run here. Gives the module that serves as CuPy."""
    if request.param == "emulator":
        return request.getfixturevalue("cupy")
    if request.param == "gpu-small-blocks":
        # Most test data fits in one real warp or tile, and would leave the other ways untried.
        small = stand_in.SMALL_BLOCKS._replace(warp_lanes=32, block_threads=64)
        monkeypatch.setattr(programs, "SHAPES", small)
    return load_library("cupy").xp
