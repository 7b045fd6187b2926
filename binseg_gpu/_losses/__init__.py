"""The losses, each written once for NumPy, JAX and CuPy."""

from binseg_gpu._losses.base import Loss
from binseg_gpu._losses.l1 import L1
from binseg_gpu._losses.laplace import Laplace
from binseg_gpu._losses.mean_norm import MeanNorm
from binseg_gpu._losses.meanvar_norm import MeanVarNorm
from binseg_gpu._losses.poisson import Poisson

LOSSES: dict[str, Loss] = {
    loss.name: loss for loss in (MeanNorm(), Poisson(), MeanVarNorm(), L1(), Laplace())
}

__all__ = ["LOSSES", "Loss"]
