"""Small batches with planted changes, on which a backend must agree with NumPy."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from binseg_gpu._backends.loading import load_backend
from binseg_gpu._errors import BackendUnavailableError
from binseg_gpu._input.batch import read_batch
from binseg_gpu._input.options import read_detect_options, read_options
from binseg_gpu._input.padded import read_padded
from binseg_gpu._input.per_point import attach
from binseg_gpu._results import Detection, Detections, Path, Paths
from binseg_gpu._run.job import run_on
from binseg_gpu._typing import Ints


class Trial(NamedTuple):
    loss: str
    weighted: bool
    channels: int
    max_segments: int | None = 3
    penalty: str | None = None
    search: str = "greedy"


TRIALS = (
    # Past the planted changes the data is full of ties, within segments and between them.
    Trial("mean_norm", weighted=False, channels=1, max_segments=12),
    Trial("poisson", weighted=True, channels=1, max_segments=None, penalty="auto"),
    Trial("meanvar_norm", weighted=True, channels=2),
    Trial("l1", weighted=False, channels=1, max_segments=12),
    Trial("laplace", weighted=True, channels=1),
    Trial("bernoulli", weighted=True, channels=1),
    Trial("mean_norm", weighted=False, channels=1, search="seeded"),
    Trial("l1", weighted=True, channels=2, search="seeded"),
)


def check_backend(name: str, search: str = "greedy") -> str | None:
    """Give None if one tiny batch comes out right on a backend, or else why not. Never raises."""
    return first_fault(name, [trial for trial in TRIALS if trial.search == search][:1])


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
            for number, length in enumerate(lengths):
                if fault := _path_fault(found[number], expected[number], length):
                    return f"With {trial.loss} on {length} points, {fault}."
    except Exception as error:
        return explain(error)
    return None


def padded_fault(name: str) -> str | None:
    """The same for a backend's own way with padded rows, if it has one."""
    lengths = np.array([16, 15, 15, 12] if name == "jax" else [2500, 60, 60, 15])
    values = np.full((len(lengths), lengths[0]), np.nan, np.float32)
    for row, length in zip(values, lengths, strict=True):
        row[:length] = _levels(length) + np.arange(length) % 3
    # One row has too wide a range for sums that are taken once, and the last one is bad.
    values[1, 0], values[-1, 5] = 1e30, np.inf
    try:
        options = read_options({"max_segments": 4, "errors": "skip"})
        backend, rows = load_backend(name, options.loss, None), read_padded(values, lengths, None)
        with backend.library.scope():
            if (found := backend.grow_padded(rows.flatten(backend.library), options, True)) is None:
                return None
            ends, gains, _ = map(backend.library.to_host, found[0])
        numpy = load_backend("numpy", options.loss, None)
        expected, _ = run_on(numpy, rows.flatten(numpy.library).as_batch(), options)
    except Exception as error:
        return explain(error)
    is_right = found[1] == len(rows) - 1 and ends[:-1].ravel().tolist() == expected.ends.tolist()
    if is_right and np.allclose(gains[:-1].ravel(), expected.gains, rtol=1e-9, atol=0):
        return None
    return (
        f"binseg_array gave the ends {ends.tolist()}, the gains {gains.tolist()} and the bad row "
        f"{found[1]}. NumPy gave {expected.ends.tolist()}, {expected.gains.tolist()} and 3."
    )


def _path_fault(path: Path | Detection, reference: Path | Detection, length: int) -> str | None:
    # NumPy has only the planted changes to answer to.
    changes = (
        path.changepoints(min(len(path), 3)) if isinstance(path, Path) else path.changepoints()
    )
    if changes.tolist() != _planted(length):
        return f"the changes are {changes.tolist()}, not {_planted(length)}"
    tables = _columns(path), _columns(reference)
    for column, expected in tables[1].items():
        found = tables[0][column]
        if found.shape != expected.shape or not np.allclose(found, expected, rtol=1e-9, atol=0):
            return f"{column} came out as {found}, and on NumPy as {expected}"
    return None


def _columns(found: Path | Detection) -> dict[str, Any]:
    if isinstance(found, Path):
        return {"ends": found.ends, "losses": found.losses, **found.segments()}
    return {"strengths": found.strengths(), **found.segments()}


def _planted(length: int) -> list[int]:
    return [length // 3, 2 * length // 3 + 1]


def _levels(length: int) -> Ints:
    return np.repeat([10, 400, 100], np.diff([0, *_planted(length), length]))


def _segment(trial: Trial, lengths: Iterable[int], backend: str) -> Paths | Detections:
    is_greedy = trial.search == "greedy"
    options = (read_options if is_greedy else read_detect_options)(
        {**trial._asdict(), "backend": backend}
    )
    sequences, weights = [], []
    for length in lengths:
        places = np.arange(length)
        values = _levels(length)[:, None] + (places[:, None] + np.arange(trial.channels)) % 3
        sequences.append(values if values.max() <= options.loss.domain.most else values > 200)
        weights.append(1 + places % 5 / 4)
    batch = attach(read_batch(sequences, None), weights if trial.weighted else None, None, None)
    outcome = run_on(load_backend(backend, options.loss, None), batch, options)
    return Paths(*outcome) if is_greedy else Detections(*outcome)
