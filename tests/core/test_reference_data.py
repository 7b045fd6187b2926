"""Real data and published results."""

import json

import numpy as np
import pytest

import binseg_gpu as bs
from tests.pairwise import cover

OPTIONS = ("max_segments", "min_segment_length", "weights", "positions", "validation")


def read_cases(file, loss):
    cases = [json.loads(line) for line in file.read_text().splitlines()]
    return [case for case in cases if case["loss"] == loss]


def variant_of(case):
    """The choices for which JAX compiles anew."""
    width = (len(case["data"]) - 1).bit_length()
    flags = "weights" in case, "validation" in case, case.get("min_segment_length", 1) > 1
    return set(enumerate([width, *flags]))


@pytest.mark.parametrize("file", ["hard_inputs.jsonl", "reference_paths.jsonl"])
def test_reference_cases(shared_data, backend, loss, file):
    cases = read_cases(shared_data / file, loss)
    if backend == "jax":
        cases = [cases[i] for i in cover({i: variant_of(case) for i, case in enumerate(cases)})]
    check_cases(cases, backend)


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize("backend", ["jax", "jax-as-accelerator"], indirect=True)
@pytest.mark.parametrize("file", ["hard_inputs.jsonl", "reference_paths.jsonl"])
def test_every_reference_case(shared_data, backend, loss, file):
    check_cases(read_cases(shared_data / file, loss), backend)


def check_cases(cases, backend):
    assert cases
    for case in cases:
        options = {name: case[name] for name in OPTIONS if name in case}
        path = bs.binseg(case["data"], case["loss"], backend=backend, **options)
        assert path.ends.tolist() == case["ends"], case["name"]
        for name in {"losses", "validation_losses"} & set(case):
            expected = np.array(case[name], dtype=float)
            # The files write some zeros as 1e-59 or so.
            zero = 1e-50 * abs(expected[0])
            np.testing.assert_allclose(
                getattr(path, name), expected, 1e-9, zero, err_msg=case["name"]
            )


def test_chipseq_to_19_segments(chipseq, fast_backend):
    counts, widths, expected = chipseq
    paths = bs.binseg_batch(
        counts, "poisson", weights=widths, max_segments=19, backend=fast_backend
    )
    for path, row in zip(paths, expected, strict=True):
        assert path.ends.tolist() == [int(end) for end in row["ends_19"].split()]
        assert path.losses[-1] == pytest.approx(float(row["loss_19"]), rel=1e-10)
        assert path.candidates.sum() == int(row["candidates_19"])


@pytest.mark.slow
def test_chipseq_full_paths(chipseq, fast_backend):
    counts, widths, expected = chipseq
    paths = bs.binseg_batch(counts, "poisson", weights=widths, backend=fast_backend)
    totals = [candidates.sum() for candidates in paths.candidates]
    assert totals == [int(row["candidates_full"]) for row in expected]
