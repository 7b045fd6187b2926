"""Small batches with planted changes, on which a backend must agree with NumPy."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from binseg_gpu._backends.loading import load_backend
from binseg_gpu._errors import BackendUnavailableError
from binseg_gpu._input.batch import read_batch
from binseg_gpu._input.options import read_options
from binseg_gpu._input.per_point import attach
from binseg_gpu._results import Path, Paths
from binseg_gpu._run.job import run_on


class Trial(NamedTuple):
    loss: str
    weighted: bool
    channels: int
    max_segments: int | None = 3
    penalty: str | None = None


TRIALS = (
    # Past the planted changes the data is full of ties, within segments and between them.
    Trial("mean_norm", weighted=False, channels=1, max_segments=12),
    Trial("poisson", weighted=True, channels=1, max_segments=None, penalty="auto"),
    Trial("meanvar_norm", weighted=True, channels=2),
    Trial("l1", weighted=False, channels=1, max_segments=12),
    Trial("laplace", weighted=True, channels=1),
    Trial("bernoulli", weighted=True, channels=1),
)


def check_backend(name: str) -> str | None:
    """Give None if one tiny batch comes out right on a backend, or else why not. Never raises."""
    return first_fault(name, TRIALS[:1])


def explain(error: Exception) -> str:
    if isinstance(error, BackendUnavailableError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def first_fault(name: str, trials: Iterable[Trial], longer: tuple[int, ...] = ()) -> str | None:
    # CUDA gives these a block or a warp. JAX would compile for each size class.
    lengths = (16, 15) if name == "jax" else (*longer, 2500, 60, 15)
    try:
        for trial in trials:
            found, expected = (_segment(trial, lengths, backend) for backend in (name, "numpy"))
            for length, path, reference in zip(lengths, found, expected, strict=True):
                if fault := _path_fault(path, reference, length):
                    return f"With {trial.loss} on {length} points, {fault}."
    except Exception as error:
        return explain(error)
    return None


def _path_fault(path: Path, reference: Path, length: int) -> str | None:
    # NumPy has only the planted changes to answer to.
    changes, planted = path.changepoints(min(len(path), 3)).tolist(), _planted(length)
    if changes != planted:
        return f"the changes are {changes}, not {planted}"
    tables = [{"ends": p.ends, "losses": p.losses, **p.segments()} for p in (path, reference)]
    for column, expected in tables[1].items():
        found = tables[0][column]
        if found.shape != expected.shape or not np.allclose(found, expected, rtol=1e-9, atol=0):
            return f"{column} came out as {found}, and on NumPy as {expected}"
    return None


def _planted(length: int) -> list[int]:
    return [length // 3, 2 * length // 3 + 1]


def _segment(trial: Trial, lengths: Iterable[int], backend: str) -> Paths:
    options = read_options({**trial._asdict(), "backend": backend})
    sequences, weights = [], []
    for length in lengths:
        places = np.arange(length)
        levels = np.array([10, 400, 100])[np.searchsorted(_planted(length), places, side="right")]
        values = levels[:, None] + (places[:, None] + np.arange(trial.channels)) % 3
        sequences.append(values if values.max() <= options.loss.domain.most else values > 200)
        weights.append(1 + places % 5 / 4)
    batch = attach(read_batch(sequences, None), weights if trial.weighted else None, None, None)
    return Paths(*run_on(load_backend(backend, options.loss, None), batch, options))
