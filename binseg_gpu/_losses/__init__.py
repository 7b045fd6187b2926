"""The losses, one to a module. Importing a loss here registers it under its name."""

from binseg_gpu._losses.base import REAL_NUMBERS as REAL_NUMBERS
from binseg_gpu._losses.base import Domain as Domain
from binseg_gpu._losses.base import Loss as Loss
from binseg_gpu._losses.base import UnknownScaleLoss as UnknownScaleLoss
from binseg_gpu._losses.bernoulli import Bernoulli as Bernoulli
from binseg_gpu._losses.covariance import Covariance as Covariance
from binseg_gpu._losses.l1 import L1 as L1
from binseg_gpu._losses.laplace import Laplace as Laplace
from binseg_gpu._losses.levels import DeviationLoss as DeviationLoss
from binseg_gpu._losses.levels import KnownNoiseLoss as KnownNoiseLoss
from binseg_gpu._losses.levels import LevelLoss as LevelLoss
from binseg_gpu._losses.levels import SharedNoiseLoss as SharedNoiseLoss
from binseg_gpu._losses.levels import SpreadLoss as SpreadLoss
from binseg_gpu._losses.linear import Linear as Linear
from binseg_gpu._losses.mean_norm import MeanNorm as MeanNorm
from binseg_gpu._losses.meanvar_norm import MeanVarNorm as MeanVarNorm
from binseg_gpu._losses.poisson import Poisson as Poisson
from binseg_gpu._losses.registry import LOSSES as LOSSES
from binseg_gpu._losses.sum_loss import SumLoss as SumLoss
from binseg_gpu._losses.user_loss import UserLoss as UserLoss
