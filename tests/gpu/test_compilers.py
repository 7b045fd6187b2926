"""The kernels under NVIDIA's own compilers."""

import re
import subprocess

import pytest

from binseg_gpu._backends.cuda.compiler import KERNEL_LOSSES, compiler_options
from binseg_gpu._backends.cuda.scanner import BLOCK_SHAPE
from binseg_gpu._backends.cuda.source import kernel_folder, kernel_source
from tests.gpu.emulator import kernel_names
from tests.gpu.nvrtc import compile_with_nvrtc
from tests.gpu.requirements import program

KERNEL_FILES = [path for path in kernel_folder().rglob("*.cu*") if "__global__" in path.read_text()]


def entries(ptx):
    return sorted(re.findall(r"\.entry (\w+)", ptx))


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("loss", KERNEL_LOSSES)
def test_nvrtc_compiles_without_spills_or_atomics(loss, weighted, architecture):
    options = compiler_options(loss, weighted, BLOCK_SHAPE)
    log, ptx = compile_with_nvrtc(kernel_source(), options, architecture)
    names = sorted(kernel_names(kernel_source()))
    assert entries(ptx) == names
    assert "scan_tiles" in names
    assert "warning" not in log
    # A stack frame would be an array per candidate in slow memory, just as a spill is.
    figures = re.findall(r"(\d+) bytes (?:stack frame|spill stores|spill loads)", log)
    assert len(figures) >= 3 * len(names)
    assert set(figures) == {"0"}, log
    assert not re.search(r"\b(atom|red)\.", ptx)


@pytest.mark.parametrize("path", KERNEL_FILES, ids=lambda path: path.name)
def test_nvcc_compiles_each_file_alone(path, tmp_path):
    target = tmp_path / "kernels.ptx"
    nvcc = program("nvcc on the PATH", "nvcc")
    command = [nvcc, "-x", "cu", "-ptx", "-I", kernel_folder(), path, "-o", target]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert entries(target.read_text()) == sorted(kernel_names(path.read_text()))
