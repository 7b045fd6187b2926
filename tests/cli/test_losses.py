"""Lines and covariances, from a file to a file."""

import numpy as np
import pytest

import binseg_gpu as bs
from tests.frames.losses import ramps


@pytest.mark.parametrize("loss", ["linear", "covariance"])
@pytest.mark.parametrize("name", ["detect", "segment"])
def test_the_command_gives_the_librarys_table(command, name, loss):
    table = ramps()
    flags = f"--value y --value z --by site --position time --loss {loss} -k 3 --backend numpy"
    outcome = command(name, "-", *flags.split(), stdin=table.to_csv(index=False).encode())
    options = {"by": "site", "position": "time", "n_segments": 3, "backend": "numpy"}
    expected = getattr(bs, f"{name}_frame")(table, ["y", "z"], loss=loss, **options)
    assert list(outcome.rows[0]) == list(expected)
    for heading in expected.select_dtypes("number"):
        np.testing.assert_allclose(outcome.column(heading, float), expected[heading])


@pytest.mark.parametrize("kind", ["bedgraph", "bed", "seg"])
def test_a_genomic_format_says_that_it_drops_the_slope(segment, kind):
    ramp = "chr1\t0\t2\t1\nchr1\t2\t10\t6\nchr1\t10\t12\t11\n"
    outcome = segment(ramp, f"--loss linear --backend numpy --output-format {kind}", name="a.bg")
    assert float(outcome.output.split()[-1]) == pytest.approx(6)
    assert "not its slope" in outcome.messages
