"""The kernels under NVIDIA's own compilers."""

import re
import subprocess
from functools import cache, partial
from itertools import combinations, product

import numpy as np
import pytest

from asv_bench.device.kernels import kernel_names
from binseg_gpu._backends.cupy.launch import kernel_folder, kernel_source
from binseg_gpu._backends.cupy.programs import (
    SHAPES,
    padded_program,
    paths_program,
    row_program,
    seeded_program,
    segments_program,
    warp_program,
)
from binseg_gpu._losses import LOSSES, LevelLoss
from tests.gpu.commands import ROOT
from tests.gpu.nvrtc import compile_with_nvrtc
from tests.gpu.requirements import program
from tests.pairwise import cover_pairs

KERNEL_FILES = [path for path in kernel_folder().rglob("*.cu*") if "__global__" in path.read_text()]
FLAGS = (False, True)
BLOCKS = (SHAPES.warp_lanes, SHAPES.block_threads)
BY_PATHS = [loss for loss in LOSSES.values() if loss.tuning.cuda_paths]
BY_LEVELS = [loss for loss in LOSSES.values() if loss.tuning.cuda_levels]
ARCHITECTURES = ["sm_75", "sm_80", "sm_90"]
DTYPES = [np.float32, np.float64]
PER_BLOCK = {"loss": BY_PATHS, "threads": BLOCKS, "weighted": FLAGS, "many_channels": FLAGS}
#: Only these losses have kernels for a penalty and for the seeded search.
LEVEL_LOSSES = [loss for loss in BY_PATHS if isinstance(loss, LevelLoss)]
#: What makes each program, and the choices for each of its arguments.
PROGRAMS = [
    (partial(warp_program, "input_stats.cu"), {}),
    (partial(warp_program, "packing.cu"), {}),
    (segments_program, {"loss": BY_LEVELS, "weighted": FLAGS}),
    (paths_program, {**PER_BLOCK, "loss": LEVEL_LOSSES, "penalised": FLAGS}),
    (paths_program, {**PER_BLOCK, "loss": [loss for loss in BY_PATHS if loss not in LEVEL_LOSSES]}),
    (seeded_program, {**PER_BLOCK, "loss": LEVEL_LOSSES}),
    (padded_program, {**PER_BLOCK, "dtype": DTYPES}),
    (partial(row_program, "rows.cu"), {"dtype": DTYPES}),
    (partial(row_program, "tables.cu"), {"dtype": DTYPES}),
    (partial(row_program, "detect.cu"), {"dtype": [np.float64]}),
]


def builds_of(make, choices):
    """The full product would take many minutes, so only every two choices meet in some build."""
    for *chosen, architecture in cover_pairs([*choices.values(), ARCHITECTURES]):
        yield make(**dict(zip(choices, chosen, strict=True))), architecture


BUILDS = [build for make, choices in PROGRAMS for build in builds_of(make, choices)]


@cache
def compiled(variant, architecture):
    return compile_with_nvrtc(kernel_source(variant.file), variant.options, architecture)


def plain_program(loss, threads=SHAPES.warp_lanes, penalised=False):
    return paths_program(
        LOSSES[loss], threads, weighted=False, many_channels=False, penalised=penalised
    )


def inner_loops(ptx):
    """The text of each loop that holds no other."""
    labels = {found[1]: found.start() for found in re.finditer(r"^(\$\w+):", ptx, re.MULTILINE)}
    jumps = [(labels[found[1]], found.end()) for found in re.finditer(r"bra\S*\s+(\$\w+);", ptx)]
    loops = [(start, end) for start, end in jumps if start < end]
    return [
        ptx[start:end] for start, end in loops if not any(start <= a and b < end for a, b in loops)
    ]


def float64_instructions(ptx):
    """All but moves, with a division as 8."""
    found = re.findall(r"\b(\w+)(?:\.\w+)*\.f64\b", ptx)
    counted = [name for name in found if name not in ("ld", "st", "mov", "selp")]
    return len(counted) + 7 * counted.count("div")


def screening_loop(variant):
    """The loop that sees every candidate, which alone works in both precisions."""
    loops = inner_loops(compiled(variant, "sm_80")[1])
    (loop,) = (each for each in loops if "cvt.rn" in each and "div.approx" in each)
    return loop


def entries(ptx):
    return sorted(re.findall(r"\.entry (\w+)", ptx))


def test_the_variants_cover_every_file_with_a_kernel():
    assert {variant.file for variant, _ in BUILDS} == {path.name for path in KERNEL_FILES}


@pytest.mark.parametrize(("make", "choices"), PROGRAMS)
def test_the_builds_cover_every_pair_of_choices(make, choices):
    def pairs(builds):
        traits = ((variant.file, *variant.macros, name) for variant, name in builds)
        return {(own[0], *pair) for own in traits for pair in combinations(own, 2)}

    variants = [make(**dict(zip(choices, own, strict=True))) for own in product(*choices.values())]
    assert pairs(product(variants, ARCHITECTURES)) <= pairs(BUILDS)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("variant", "architecture"),
    BUILDS,
    ids=["-".join([variant.file, *variant.macros, name]) for variant, name in BUILDS],
)
def test_nvrtc_compiles_without_spills_or_atomics(variant, architecture):
    log, ptx = compiled(variant, architecture)
    names = sorted(kernel_names(kernel_source(variant.file)))
    assert entries(ptx) == names
    assert "warning" not in log
    # A stack frame would be an array per candidate in slow memory, just as a spill is.
    figures = re.findall(r"(\d+) bytes (?:stack frame|spill stores|spill loads)", log)
    assert len(figures) >= 3 * len(names)
    assert set(figures) == {"0"}, log
    # "bar.red" is a barrier with a vote, which touches no memory.
    assert not re.search(r"\s(atom|red)\.", ptx)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("threads", BLOCKS)
@pytest.mark.parametrize("penalised", FLAGS)
def test_the_plainest_kernel_is_light(threads, penalised):
    variant = plain_program("mean_norm", threads, penalised)
    (registers,) = re.findall(r"Used (\d+) registers", compiled(variant, "sm_80")[0])
    assert int(registers) <= 64
    assert 0 < float64_instructions(screening_loop(variant)) <= 12


@pytest.mark.parametrize("dtype", DTYPES)
def test_the_row_kernel_is_light_and_keeps_subnormal_values(dtype):
    log, ptx = compiled(row_program("rows.cu", dtype), "sm_90")
    # With more, registers would limit the warps on a multiprocessor before shared memory does.
    assert int(re.search(r"Used (\d+) registers", log)[1]) <= 80
    (loop,) = (each for each in inner_loops(ptx) if "rsqrt" in each)
    assert float64_instructions(loop) == 0
    assert ("cvt.f64.f32" in ptx) == (dtype == np.float32)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("loss", [loss.name for loss in BY_LEVELS])
def test_the_documented_operation_counts(loss):
    page = (ROOT / "docs" / "gpu-internals.md").read_text(encoding="utf-8")
    (count,) = re.findall(rf"^\| `{loss}` \| (\d+) \|", page, re.MULTILINE)
    # Versions of NVRTC differ a little.
    assert float64_instructions(screening_loop(plain_program(loss))) == pytest.approx(
        int(count), abs=1
    )


@pytest.mark.slow
@pytest.mark.parametrize("path", KERNEL_FILES, ids=lambda path: path.name)
def test_nvcc_compiles_each_file_alone(path, tmp_path):
    target = tmp_path / "kernels.ptx"
    nvcc = program("nvcc on the PATH", "nvcc")
    command = [nvcc, "-x", "cu", "-std=c++17", "-ptx", "-I", kernel_folder(), path, "-o", target]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert entries(target.read_text()) == sorted(kernel_names(path.read_text()))
