"""Every way of passing the same points gives the same paths."""

import array
import datetime as dt
import decimal
import fractions

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import binseg_gpu as bs
from tests.core.helpers import assert_same_path
from tests.optional import optional

pl, pa = optional("polars"), optional("pyarrow")

VALUES = [1, 1, 2, 9, 8, 9, 4, 4]
ROWS = np.array([VALUES, VALUES[::-1], [3, 0, 0, 0, 7, 7, 7, 1]], dtype=float)
RAGGED = [ROWS[0], ROWS[1, :5], ROWS[2, :1]]


def misaligned(values):
    return np.frombuffer(b"\0" + np.array(values, dtype=float).tobytes(), offset=1)


ONE_SEQUENCE = {
    "tuple": tuple,
    "array.array": lambda v: array.array("i", v),
    "decimals": lambda v: [decimal.Decimal(x) for x in v],
    "fractions": lambda v: [fractions.Fraction(x) for x in v],
    "strided": lambda v: np.repeat(np.array(v, dtype=float), 2)[::2],
    "reversed": lambda v: np.array(v[::-1], dtype=float)[::-1],
    "misaligned and read-only": misaligned,
    "unmasked": np.ma.masked_array,
    "pandas": lambda v: pd.Series(v, index=range(len(v), 0, -1)),
    "pandas nullable": lambda v: pd.Series(v, dtype="Int64"),
    "polars": pl.Series,
    "arrow": pa.array,
    "jax": jnp.array,
    "bfloat16": lambda v: jnp.array(v, dtype=jnp.bfloat16),
} | {
    dtype: lambda v, dtype=dtype: np.array(v, dtype=dtype)
    for dtype in ("uint8", "int64", "uint64", "float16", "float32", ">f8", "longdouble", "object")
}


@pytest.mark.parametrize("form", ONE_SEQUENCE)
def test_one_sequence(fast_backend, form):
    make, expected = ONE_SEQUENCE[form], bs.binseg(VALUES, weights=VALUES, backend=fast_backend)
    assert_same_path(bs.binseg(make(VALUES), weights=make(VALUES), backend=fast_backend), expected)
    listed = [make(VALUES), make(VALUES)]
    assert_same_path(bs.binseg_batch(listed, weights=listed, backend=fast_backend)[1], expected)


def test_booleans_are_zeros_and_ones():
    assert bs.binseg([False, False, True]).fitted(2).tolist() == [0, 0, 1]


def test_float32_is_summed_in_float64(fast_backend):
    data = (1e4 + np.sin(np.arange(16))).astype(np.float32)
    widened = bs.binseg(data.astype(float), backend=fast_backend)
    assert_same_path(bs.binseg(data, backend=fast_backend), widened)


@pytest.mark.parametrize(
    "make",
    [
        tuple,
        iter,
        pd.Series,
        pl.Series,
        pa.array,
        lambda parts: np.array(parts, dtype=object),
        lambda parts: [part.tolist() for part in parts],
    ],
)
def test_collections_of_ragged_sequences(make):
    for path, sequence in zip(bs.binseg_batch(make(RAGGED)), RAGGED, strict=True):
        assert_same_path(path, bs.binseg(sequence, backend=path.backend))


def test_rows_offsets_and_shared_arguments(backend):
    weights, mask = np.arange(1.0, 9), np.arange(8) == 3
    shared = {"weights": weights, "validation": mask, "positions": weights**2}
    by_row = {name: np.tile(value, (3, 1)) for name, value in shared.items()}
    flat = {name: value.ravel() for name, value in by_row.items()}
    listed = {name: list(value) for name, value in by_row.items()}
    for data, arguments in [
        (ROWS, shared),
        (np.asfortranarray(ROWS), by_row),
        (list(ROWS), listed),
        (ROWS.tolist(), {name: value.tolist() for name, value in shared.items()}),
        (ROWS.ravel(), {"offsets": [0, 8, 16, 24], **flat}),
        (ROWS.ravel(), {"offsets": np.array([0, 8, 16, 24], dtype=np.uint8), **shared}),
    ]:
        for path, row in zip(
            bs.binseg_batch(data, backend=backend, **arguments), ROWS, strict=True
        ):
            assert_same_path(path, bs.binseg(row, backend=backend, **shared))


def test_channels_in_every_form(backend):
    cube = np.stack([ROWS.T, ROWS.T[::-1]])
    expected = bs.binseg(pd.DataFrame(cube[1]), backend=backend)
    assert expected.segments(3)["mean"].shape == (3, 3)
    for paths in (
        bs.binseg_batch(cube, backend=backend),
        bs.binseg_batch(list(cube), backend=backend),
        bs.binseg_batch(cube.reshape(16, 3), offsets=[0, 8, 16], backend=backend),
    ):
        assert_same_path(paths[1], expected)


def test_one_channel_keeps_its_axis():
    assert bs.binseg(ROWS[0][:, None]).fitted(2).shape == (8, 1)


def test_more_channels_than_points_warns_at_the_callers_line():
    with pytest.warns(bs.BinsegWarning, match="binseg_batch") as caught:
        bs.binseg(ROWS)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "make",
    [
        lambda v: [None if x == 2 else x for x in v],
        lambda v: [pd.NA if x == 2 else x for x in v],
        lambda v: list(np.ma.masked_equal(v, 2)),
        lambda v: np.ma.masked_equal(v, 2),
        lambda v: pd.Series(v, dtype="Int64").replace(2, pd.NA),
        lambda v: pd.Series(v, dtype="Float32").replace(2, pd.NA),
        lambda v: pl.Series([None if x == 2 else x for x in v]),
    ],
)
def test_marks_of_a_missing_value(make):
    expected = bs.binseg([np.nan if x == 2 else x for x in VALUES], nan="omit", backend="numpy")
    assert expected.n_fitted == 7
    assert_same_path(bs.binseg(make(VALUES), nan="omit", backend="numpy"), expected)
    assert_same_path(bs.binseg_batch([make(VALUES)] * 2, nan="omit", backend="numpy")[1], expected)
    with pytest.raises(ValueError, match="index 2 is nan"):
        bs.binseg(make(VALUES))


def test_input_is_never_written_to(fast_backend, loss):
    data, weights = ROWS.copy(), ROWS + 1
    bs.binseg_batch(data, loss, weights=weights, backend=fast_backend)
    np.testing.assert_array_equal(data, ROWS)
    np.testing.assert_array_equal(weights, ROWS + 1)


@pytest.mark.parametrize("empty", [[], np.empty((0, 5)), np.empty(0)])
def test_an_empty_batch_gives_an_empty_result(fast_backend, empty):
    paths = bs.binseg_batch(empty, backend=fast_backend)
    assert list(paths) == []
    assert len(paths.changepoints(3)) == len(paths.select(1.0)) == len(paths.labels()) == 0
    assert len(paths.segments()["mean"]) == 0


DAYS = [dt.datetime(2026, 1, day) for day in (1, 2, 5, 6)]


@pytest.mark.parametrize(
    "positions",
    [
        DAYS,
        [day.date() for day in DAYS],
        np.array(DAYS, dtype="datetime64[D]"),
        pd.DatetimeIndex(DAYS),
        pd.Series(DAYS).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        [day.replace(tzinfo=dt.UTC) for day in DAYS],
        pl.Series(DAYS),
    ],
)
def test_dates_as_positions(positions):
    path = bs.binseg([0, 0, 5, 5], positions=positions)
    assert path.change_positions(2) == np.datetime64("2026-01-03T12:00")
    assert (path.segments(2)["end_position"] == np.array(DAYS[1::2], "datetime64[s]")).all()


def test_large_integer_positions_stay_exact():
    positions = 2**62 + np.array([0, 2, 3, 4])
    path = bs.binseg([0, np.nan, 5, 5], positions=positions, nan="omit")
    assert path.segments(2)["start_position"].tolist() == [2**62, 2**62 + 2]
