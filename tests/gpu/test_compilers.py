"""The kernels under NVIDIA's own compilers."""

import re
import subprocess
from functools import cache

import pytest

from binseg_gpu._backends.cuda.compiler import EXTENTS_PROGRAM, KERNEL_LOSSES, segments_program
from binseg_gpu._backends.cuda.launch import BLOCK_SHAPE
from binseg_gpu._backends.cuda.source import kernel_folder, kernel_source
from tests.gpu.commands import ROOT
from tests.gpu.emulator import kernel_names
from tests.gpu.nvrtc import compile_with_nvrtc
from tests.gpu.requirements import program

KERNEL_FILES = [path for path in kernel_folder().rglob("*.cu*") if "__global__" in path.read_text()]
PROGRAMS = [
    EXTENTS_PROGRAM,
    *(segments_program(loss, weighted=flag) for loss in KERNEL_LOSSES for flag in (False, True)),
]


@cache
def compiled(variant, architecture):
    return compile_with_nvrtc(
        kernel_source(variant.file), variant.options(BLOCK_SHAPE), architecture
    )


def operations_per_point(ptx, kernel):
    """The float64 instructions in a kernel's text, with a division as 8, over a thread's points."""
    body = ptx.split(f".entry {kernel}")[1].split(".entry")[0]
    found = re.findall(r"\b(add|sub|mul|fma|div|rcp|max|min|setp|cvt)\.[\w.]*f64", body)
    return (len(found) + 7 * found.count("div")) / BLOCK_SHAPE.run_points


def entries(ptx):
    return sorted(re.findall(r"\.entry (\w+)", ptx))


def test_the_variants_cover_every_file_with_a_kernel():
    assert {variant.file for variant in PROGRAMS} == {path.name for path in KERNEL_FILES}


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
@pytest.mark.parametrize("variant", PROGRAMS, ids=lambda each: "-".join([each.file, *each.macros]))
def test_nvrtc_compiles_without_spills_or_atomics(variant, architecture):
    log, ptx = compiled(variant, architecture)
    names = sorted(kernel_names(kernel_source(variant.file)))
    assert entries(ptx) == names
    assert "warning" not in log
    # A stack frame would be an array per candidate in slow memory, just as a spill is.
    figures = re.findall(r"(\d+) bytes (?:stack frame|spill stores|spill loads)", log)
    assert len(figures) >= 3 * len(names)
    assert set(figures) == {"0"}, log
    assert not re.search(r"\b(atom|red)\.", ptx)


@pytest.mark.parametrize("loss", KERNEL_LOSSES)
def test_the_documented_operation_counts(loss):
    _, ptx = compiled(segments_program(loss, weighted=False), "sm_80")
    scanning, summing = (operations_per_point(ptx, k) for k in ("scan_tiles", "summarize_tiles"))
    page = (ROOT / "docs" / "gpu.md").read_text(encoding="utf-8")
    short, long = re.search(rf"^\| `{loss}` \| (\d+) \| (\d+) \|$", page, re.MULTILINE).groups()
    # Versions of NVRTC differ a little.
    assert (int(short), int(long)) == pytest.approx((scanning, scanning + summing), rel=0.1)


@pytest.mark.parametrize("path", KERNEL_FILES, ids=lambda path: path.name)
def test_nvcc_compiles_each_file_alone(path, tmp_path):
    target = tmp_path / "kernels.ptx"
    nvcc = program("nvcc on the PATH", "nvcc")
    command = [nvcc, "-x", "cu", "-ptx", "-I", kernel_folder(), path, "-o", target]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert entries(target.read_text()) == sorted(kernel_names(path.read_text()))
