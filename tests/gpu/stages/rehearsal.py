"""The CPU in the place of a GPU, so that a stage can run to its end without one."""

from contextlib import ExitStack, contextmanager
from importlib.util import find_spec

from binseg_gpu._backends.cupy.programs import SHAPES
from tests.gpu import stand_in

#: The self-check sizes its longest sequences by these, and would take the emulator minutes.
SHORT = SHAPES._replace(block_points=4096, shared_bytes=12 << 10)


@contextmanager
def rehearsal(shape=SHAPES):
    """The stand-in as CuPy, with blocks of the real shapes, and JAX's CPU as an accelerator."""
    with ExitStack() as stack:
        cupy = stack.enter_context(stand_in.installed(shape=shape))
        # It has no pool to switch off.
        cupy.cuda.set_allocator = lambda allocator: None
        if find_spec("jax"):
            from tests.jax.accelerator import as_accelerator

            stack.enter_context(as_accelerator())
        yield
