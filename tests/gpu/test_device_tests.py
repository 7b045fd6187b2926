"""Which tests count as a device's, and their run where packages or the device are missing."""

import pytest

from tests.gpu.commands import run_python

ABSENT = "asv dask grimp hypothesis matplotlib narwhals numpydoc openpyxl polars psutil pyarrow"
ABSENT += " threadpoolctl tqdm typer xarray"
PROGRAM = f"""
import sys

class Absent:
    def find_spec(name, *_):
        if name in {ABSENT.split()}:
            raise ModuleNotFoundError(f"No module named {{name!r}}", name=name)

sys.meta_path.insert(0, Absent)
import pytest
sys.exit(pytest.main(["-q", "-m", "gpu", "-p", "tests.gpu.stages.device_tests", *sys.argv[1:]]))
"""


def run_bare(*arguments):
    return run_python(
        *("-c", PROGRAM, "-p", "no:cacheprovider", *arguments),
        CI="",
        CUDA_VISIBLE_DEVICES="",
        PYTEST_ADDOPTS="",
        PYTEST_CURRENT_TEST="",
        PYTEST_DISABLE_PLUGIN_AUTOLOAD="1",
    )


@pytest.mark.slow
def test_the_selection_without_optional_packages():
    done = run_bare("tests", "--rehearse", "--collect-only")
    assert done.returncode == 0, done.stdout
    names = [line.partition("::")[2] for line in done.stdout.splitlines()]
    for name in (
        "test_each_backend[cupy]",
        "test_each_backend[jax]",
        "test_the_input_stats_are_numpys[gpu]",
        "test_channels_of_different_sizes[jax-as-accelerator]",
        "test_data_on_the_device_gives_the_same_paths",
        "test_the_longest_rows_keep_their_digits_and_their_ties",
        "test_float32_is_summed_in_float64[cupy]",
        "test_the_loss_and_its_parameter[cupy]",
    ):
        assert name in names
    for part in ("emulat", "stand-in", "nvrtc", "test_other_backends_refuse_too"):
        assert not [name for name in names if part in name]
    assert "(not collected: needs dask)" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("is_rehearsal", [False, True])
def test_it_fails_unless_a_test_passed_on_a_device(is_rehearsal):
    chosen = "tests/core/test_input_forms.py", "-k", "one_sequence and cupy and (tuple or polars)"
    done = run_bare(*chosen, *["--rehearse"] * is_rehearsal)
    assert done.returncode == (not is_rehearsal), done.stdout
    assert ("No tests passed" in done.stdout) != is_rehearsal
    assert "Left out: " in done.stdout


def test_a_missing_package_is_an_error_in_ci():
    code = "from tests.optional import optional; optional('no_such_package')"
    assert run_python("-c", code, CI="").returncode == 0
    assert "ModuleNotFoundError" in run_python("-c", code, CI="true").stderr
