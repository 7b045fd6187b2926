"""Batches, their comparison, and programs that run in a process of their own."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
#: Far above what any of the programs needs: it is there to turn a hang into a failure.
PATIENCE = 240


def counts(*shape, seed=0):
    """Counts with a step in each sequence, which suit every loss."""
    rng = np.random.default_rng(seed)
    is_late = np.arange(shape[1]) >= rng.integers(0, shape[1], (shape[0], 1))
    rates = 20 + 15 * is_late.reshape(*shape[:2], *[1] * (len(shape) - 2))
    return rng.poisson(rates, shape).astype(np.float64)


def assert_same_paths(paths, expected):
    """Equal bit for bit, in what was skipped too."""
    np.testing.assert_array_equal(paths.lengths, expected.lengths)
    np.testing.assert_array_equal(paths.n_fitted, expected.n_fitted)
    for name in ("ends", "losses", "gains", "depths", "candidates", "validation_losses"):
        actual, other = getattr(paths, name), getattr(expected, name)
        assert (actual is None) == (other is None), name
        if actual is not None:
            np.testing.assert_array_equal(actual.values, other.values, err_msg=name, strict=True)
    segments = paths.segments()
    for name, column in expected.segments().items():
        np.testing.assert_array_equal(segments[name], column, err_msg=name, strict=True)
    assert reasons(paths) == reasons(expected)


def reasons(paths):
    return [(number, str(fault)) for number, fault in paths.skipped.items()]


def run_program(source, *arguments, **variables):
    """Give what a program printed. It must end by itself, and well."""
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(source), *map(str, arguments)],
        cwd=ROOT,
        env={**os.environ, **{name: str(value) for name, value in variables.items()}},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
