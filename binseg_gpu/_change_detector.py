"""`ChangeDetector`: `detect` under the conventions of scikit-learn, which it does not need."""

import hashlib
import sys
from dataclasses import KW_ONLY, dataclass, fields
from datetime import timedelta
from typing import Any, Literal, Self

import numpy as np

from binseg_gpu._api import detect
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._docstrings import inherits_parameters
from binseg_gpu._input.convert import as_numbers
from binseg_gpu._input.options import read_choice
from binseg_gpu._losses import SumLoss
from binseg_gpu._results import Detection
from binseg_gpu._typing import Ints

#: A parameter whose repr is longer, such as an array of weights, is shown by its type.
_MAX_REPR = 60


@inherits_parameters(detect)
@dataclass(eq=False, repr=False)
class ChangeDetector:
    """`detect` as a scikit-learn estimator, which labels each point with its segment.

    The rows of ``X`` are the points of one sequence, in order. `fit` checks the parameters.

    Attributes
    ----------
    changepoints_ : ndarray
        The index of the first point after each change.
    labels_ : ndarray
        The number of each point's segment, from 0.
    detection_ : Detection
        The whole result, with the table of changes, the segments and the fitted values.
    n_features_in_ : int
        The number of channels.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> detector = bs.ChangeDetector("poisson").fit([1, 2, 1, 40, 38, 43])
    >>> detector.changepoints_, detector.labels_
    (array([3]), array([0, 0, 0, 1, 1, 1]))
    """

    loss: str | SumLoss = "mean_norm"
    _: KW_ONLY
    trend: Literal["slope", "drift"] | None = None
    period: Any = None
    n_segments: int | None = None
    penalty: float | None = None
    min_share: float = 0.0
    min_change: float | str | None = None
    confidence: float | None = None
    outliers: Literal["ignore", "keep"] = "ignore"
    min_segment_length: int | str | timedelta | np.timedelta64 | None = None
    weights: Any = None
    exposure: Any = None
    positions: Any = None
    nan: Literal["raise", "omit"] = "raise"
    backend: str = "auto"
    memory_limit: float | str | None = None
    threads: int | None = None
    progress: bool = False

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        weights: Any = None,
        exposure: Any = None,
        positions: Any = None,
    ) -> Self:
        """Find the changes in one sequence, and return this detector.

        Parameters
        ----------
        X : array_like
            Real numbers of shape ``(n,)`` or ``(n, channels)``.
        y : array_like, optional
            Ignored. A pipeline passes it to every step.
        weights : array_like, optional
            One weight per point, in place of the detector's own.
        exposure : array_like, optional
            One exposure per point, in place of the detector's own.
        positions : array_like, optional
            One position per point, in place of the detector's own.
        """
        given = _given(weights=weights, exposure=exposure, positions=positions)
        self.detection_: Detection = detect(X, **(self.get_params() | given))
        self.changepoints_: Ints = self.detection_.changepoints()
        self.labels_: Ints = self.detection_.labels()
        self.n_features_in_: int = _count_channels(X)
        # A scorer passes `predict` nothing but X, so it must know the sequence that these were for.
        self._fit_arguments, self._fit_digest = list(given), _digest(X) if given else None
        return self

    @inherits_parameters(fit)
    def fit_predict(
        self,
        X: Any,
        y: Any = None,
        *,
        weights: Any = None,
        exposure: Any = None,
        positions: Any = None,
    ) -> Ints:
        """Call `fit`, and give the number of each point's segment."""
        return self.fit(X, weights=weights, exposure=exposure, positions=positions).labels_

    @inherits_parameters(fit)
    def predict(
        self, X: Any, *, weights: Any = None, exposure: Any = None, positions: Any = None
    ) -> Ints:
        """Give the number of each point's segment, and leave the fitted attributes as they are.

        The changes of one sequence say nothing about another's, so ``X`` is searched anew. If `fit`
        was passed weights, exposure or positions, any other sequence needs its own.
        """
        if not hasattr(self, "detection_"):
            # Whoever catches scikit-learn's error, a ValueError, has loaded it.
            error = getattr(sys.modules.get("sklearn.exceptions"), "NotFittedError", ValueError)
            raise error("This ChangeDetector is not fitted yet. Call fit first, or fit_predict.")
        given = _given(weights=weights, exposure=exposure, positions=positions)
        if lacking := [name for name in self._fit_arguments if name not in given]:
            if not given and _digest(X) == self._fit_digest:
                return self.labels_.copy()
            names = " and ".join(lacking)
            raise ValueError(
                f"fit was given {names} for its own sequence. Pass predict the {names} of this X."
            )
        detection = detect(X, **(self.get_params() | given))
        if (channels := _count_channels(X)) != self.n_features_in_:
            raise ValueError(
                f"X has {channels} features, but ChangeDetector is expecting {self.n_features_in_} "
                "features as input. Pass the channels that fit had, or call fit_predict."
            )
        return detection.labels()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Give the parameters by name.

        Parameters
        ----------
        deep : bool
            Ignored, since no parameter is an estimator.
        """
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def set_params(self, **params: Any) -> Self:
        """Change some parameters, and return this detector.

        Parameters
        ----------
        **params : dict
            The new values, under the names that the constructor takes.
        """
        for name in params:
            read_choice("A parameter of ChangeDetector", name, self.get_params())
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        changed = []
        for field in fields(self):
            value = getattr(self, field.name)
            if (text := repr(value)) != repr(field.default):
                is_short = len(text) <= _MAX_REPR and "\n" not in text
                changed.append(f"{field.name}={text if is_short else f'<{type(value).__name__}>'}")
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        # Only scikit-learn calls this, so the import loads nothing.
        from sklearn.utils import InputTags, Tags, TargetTags

        inputs = InputTags(allow_nan=self.nan == "omit")
        return Tags(estimator_type=None, target_tags=TargetTags(required=False), input_tags=inputs)


def _given(**per_point: Any) -> dict[str, Any]:
    return {name: cells for name, cells in per_point.items() if cells is not None}


def _count_channels(data: Any) -> int:
    shape = as_numbers(data, "X").shape
    return int(shape[1]) if len(shape) > 1 else 1


def _digest(data: Any) -> tuple[int, bytes]:
    values = np.ascontiguousarray(NUMPY.to_device(as_numbers(data, "X")), np.float64)
    return len(values), hashlib.sha256(values.data).digest()
