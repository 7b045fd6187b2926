from tests.gpu.conftest import cupy, device

__all__ = ["cupy", "device"]
