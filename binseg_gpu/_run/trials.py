"""The cases of the self-check: small batches with known changes, compared with NumPy's results.

`self_check` runs them all. They are in this layer because ``backend="auto"`` runs one before it
trusts a GPU.
"""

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


class SelfCheckCase(NamedTuple):
    loss: str
    weighted: bool
    channels: int
    max_segments: int | None = 3
    penalty: str | None = None
    search: str = "greedy"


TRIALS = (
    # Past the planted changes the data is full of ties, within segments and between them.
    SelfCheckCase("mean_norm", weighted=False, channels=1, max_segments=12),
    SelfCheckCase("poisson", weighted=True, channels=1, max_segments=None, penalty="auto"),
    SelfCheckCase("meanvar_norm", weighted=True, channels=2),
    SelfCheckCase("l1", weighted=False, channels=1, max_segments=12),
    SelfCheckCase("laplace", weighted=True, channels=1),
    SelfCheckCase("bernoulli", weighted=True, channels=1),
    SelfCheckCase("linear", weighted=True, channels=2),
    SelfCheckCase("covariance", weighted=False, channels=2),
    SelfCheckCase("mean_norm", weighted=False, channels=1, search="seeded"),
    SelfCheckCase("l1", weighted=True, channels=2, search="seeded"),
)
#: In a shorter sequence, ranks would hardly show the planted changes.
_MIN_WILD_LENGTH = 32


def describe_error(error: Exception) -> str:
    if isinstance(error, BackendUnavailableError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def check_backend(name: str, search: str | None = "greedy") -> str | None:
    """Describe the first wrong result or exception on a backend, or give None. Never raises.

    It runs the first case of ``search``, which is quick, or for None all cases.
    """
    cases = [case for case in TRIALS if case.search == search][:1] if search else TRIALS
    # On CUDA, 2500 points get a block and the others a warp. JAX gets one size class, since it
    # would compile for each.
    lengths = [16, 15] if name == "jax" else [2500, 60, 15]
    try:
        if name == "cupy" and not search:
            from binseg_gpu._backends.cupy.programs import SHAPES

            # These reach the level-by-level kernels, a block without shared memory, and the longest
            # row of one warp.
            lengths += [SHAPES.block_points + 100, SHAPES.shared_bytes // 4, SHAPES.warp_points]
        for case in cases:
            actual, expected = (_segment(case, lengths, backend) for backend in (name, "numpy"))
            for number, length in enumerate(lengths):
                if fault := _path_fault(actual[number], expected[number], length):
                    return f"With {case.loss} on {length} points, {fault}."
    except Exception as error:
        return describe_error(error)
    return None


def padded_fault(name: str) -> str | None:
    """Like `check_backend`, for a backend's `grow_padded`, if it has one."""
    lengths = np.array([16, 15, 15, 12] if name == "jax" else [2500, 60, 60, 15])
    values = np.full((len(lengths), lengths[0]), np.nan, np.float32)
    for row, length in zip(values, lengths, strict=True):
        row[:length] = _means(length) + np.arange(length) % 3
    # Row 1 has too wide a range for a single pass of prefix sums, and the last row is invalid.
    values[1, 0], values[-1, 5] = 1e30, np.inf
    try:
        options = read_options({"max_segments": 4, "errors": "skip"})
        backend, rows = load_backend(name, options.loss, None), read_padded(values, lengths, None)
        with backend.library.scope():
            result = backend.grow_padded(rows.flatten(backend.library), options, True)
            if result is None:
                return None
            arrays, bad_row = result
            ends, gains, _ = map(backend.library.to_host, arrays)
        numpy = load_backend("numpy", options.loss, None)
        expected, _ = run_on(numpy, rows.flatten(numpy.library).as_batch(), options)
    except Exception as error:
        return describe_error(error)
    is_right = bad_row == len(rows) - 1 and ends[:-1].ravel().tolist() == expected.ends.tolist()
    if is_right and np.allclose(gains[:-1].ravel(), expected.gains, rtol=1e-9, atol=0):
        return None
    return (
        f"binseg_array gave the ends {ends.tolist()}, the gains {gains.tolist()} and the bad row "
        f"{bad_row}. NumPy gave {expected.ends.tolist()}, {expected.gains.tolist()} and 3."
    )


def _path_fault(path: Path | Detection, reference: Path | Detection, length: int) -> str | None:
    # For NumPy, which is its own reference, the planted changes are the only real check.
    changes = (
        path.changepoints(min(len(path), 3)) if isinstance(path, Path) else path.changepoints()
    )
    if changes.tolist() != _planted(length):
        return f"the changes are {changes.tolist()}, not {_planted(length)}"
    columns = _columns(path)
    for name, expected in _columns(reference).items():
        actual = columns[name]
        if actual.shape != expected.shape or not np.allclose(actual, expected, rtol=1e-9, atol=0):
            return f"{name} came out as {actual}, and on NumPy as {expected}"
    return None


def _columns(result: Path | Detection) -> dict[str, Any]:
    if isinstance(result, Path):
        return {"ends": result.ends, "losses": result.losses, **result.segments()}
    return {"strengths": result.strengths(), **result.segments()}


def _planted(length: int) -> list[int]:
    return [length // 3, 2 * length // 3 + 1]


def _means(length: int) -> Ints:
    return np.repeat([10, 400, 100], np.diff([0, *_planted(length), length]))


def _segment(case: SelfCheckCase, lengths: Iterable[int], backend: str) -> Paths | Detections:
    is_greedy = case.search == "greedy"
    read = read_options if is_greedy else read_detect_options
    options = read({**case._asdict(), "backend": backend})
    sequences, weights = [], []
    for length in lengths:
        index = np.arange(length)
        values = _means(length)[:, None] + (index[:, None] + np.arange(case.channels)) % 3
        if not is_greedy and not case.weighted and length >= _MIN_WILD_LENGTH:
            # Spikes send the sequence through the check by ranks.
            values[4::11] += 40
        if options.loss.takes_times:
            # A slope near 0 would have too few digits to compare.
            values += index[:, None]
        # A loss that takes only 0 and 1 gets the same changes as events.
        sequences.append(values if values.max() <= options.loss.domain.maximum else values > 200)
        weights.append(1 + index % 5 / 4)
    batch = attach(read_batch(sequences, None), weights if case.weighted else None, None)
    result = run_on(load_backend(backend, options.loss, None), batch, options)
    return Paths(*result) if is_greedy else Detections(*result)
