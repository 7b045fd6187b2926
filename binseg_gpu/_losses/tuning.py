"""How a loss is made fast. Nothing here changes a result, and the defaults suit any loss."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

from binseg_gpu._losses.means import ConvexGain

Kernel = TypeVar("Kernel")


class Tuning(NamedTuple):
    """The costs of a loss's array code, and the faster code that restates its formulas."""

    #: The most float64 temporaries that `Loss.score` holds for each value in a tile.
    temporaries: int = 32
    #: Roughly the time that NumPy takes to score one candidate cut in one channel.
    candidate_seconds: float = 1e-7
    #: Whether it sorts: its tiles then have a power of two as their width.
    uses_ranks: bool = False
    #: The same gain as `Loss.score` gives, in a form that lets long scans skip blocks.
    convex_gain: ConvexGain | None = None
    # The names of its fused kernels. Where one is None, the array code runs.
    numba: str | None = None  # in `_backends.numba.layout.KERNELS`
    cuda_paths: str | None = None  # a struct in ``kernels/losses``, for ``paths.cu``
    cuda_levels: str | None = None  # the same for ``segments.cu``
    jax: str | None = None  # in `_backends.jax.routes`

    @property
    def restates_formulas(self) -> bool:
        return any((self.convex_gain, self.numba, self.cuda_paths, self.cuda_levels, self.jax))

    def find_kernel(self, backend: str, kernels: Mapping[str, Kernel]) -> Kernel:
        if (name := getattr(self, backend)) not in kernels:
            raise LookupError(
                f"A loss names the {backend} kernel {name!r}, which does not exist. "
                f"Name one of {', '.join(kernels)}, or None."
            )
        return kernels[name]
