"""Real data and published results."""

import json

import numpy as np
import pytest

import binseg_gpu as bs

OPTIONS = ("max_segments", "min_segment_length", "weights", "positions", "validation")


@pytest.mark.parametrize("file", ["reference_paths.jsonl", "hard_inputs.jsonl"])
def test_reference_cases(shared_data, backend, loss, file):
    cases = [json.loads(line) for line in (shared_data / file).read_text().splitlines()]
    cases = [case for case in cases if case["loss"] == loss]
    assert cases
    for case in cases:
        options = {name: case[name] for name in OPTIONS if name in case}
        path = bs.binseg(case["data"], loss, backend=backend, **options)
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
