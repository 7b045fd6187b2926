"""The losses, one to a module. Importing a loss here registers it under its name."""

from binseg_gpu._losses.base import (
    LOSSES,
    REAL_NUMBERS,
    Domain,
    KnownNoiseLoss,
    Loss,
    SharedNoiseLoss,
    SpreadLoss,
    UnknownScaleLoss,
)

# isort: split
from binseg_gpu._losses.bernoulli import Bernoulli as Bernoulli
from binseg_gpu._losses.l1 import L1 as L1
from binseg_gpu._losses.laplace import Laplace as Laplace
from binseg_gpu._losses.mean_norm import MeanNorm as MeanNorm
from binseg_gpu._losses.meanvar_norm import MeanVarNorm as MeanVarNorm
from binseg_gpu._losses.poisson import Poisson as Poisson

__all__ = [
    "LOSSES",
    "REAL_NUMBERS",
    "Domain",
    "KnownNoiseLoss",
    "Loss",
    "SharedNoiseLoss",
    "SpreadLoss",
    "UnknownScaleLoss",
]
