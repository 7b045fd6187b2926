"""Building CUDA source for the CPU, on the emulator in ``emulator.h``."""

import ctypes
import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

#: Takes the blocks, their threads, the address of the list of arguments, and the shared bytes.
Launch: TypeAlias = Callable[[int, int, int, int], None]

#: The macros by which a kernel learns the size of its block and of a warp.
_BLOCK_WIDTH, _WARP_WIDTH = _WIDTHS = "-DBLOCK_THREADS=", "-DWARP_LANES="
_FLAGS = (
    *("-shared", "-fPIC", "-ffp-contract=off", "-fno-strict-aliasing"),
    # Fortified builds forbid a jump from one stack to another.
    *("-U_FORTIFY_SOURCE", "-D_XOPEN_SOURCE=700"),
    *("-include", str(Path(__file__).with_name("emulator.h"))),
)


class Program(NamedTuple):
    """What CuPy gave to NVRTC."""

    source: str
    options: tuple[str, ...]


def find_compiler() -> str | None:
    return shutil.which("g++") or shutil.which("clang++")


def kernel_names(source: str) -> list[str]:
    return re.findall(r'extern "C" __global__ void (?:\w+ )?(\w+)\(', source)


def compile_to_file(program: Program, flags: Sequence[str], target: Path) -> None:
    """Make a shared library of a program, with those of NVRTC's options that g++ shares."""
    shared = [option for option in program.options if option.startswith(("-D", "--std"))]
    exports = "".join(f"EXPORT({name})\n" for name in kernel_names(program.source))
    run_compiler([*shared, *_FLAGS, *flags], f"{program.source}\n{exports}", target)


def run_compiler(flags: Sequence[str], source: str, target: Path) -> None:
    """Compile C++, or copy what another process has compiled into ``BINSEG_TEST_CACHE``.

    The key leaves out the headers, so that folder must not outlive an edit of one.
    """
    folder = os.environ.get("BINSEG_TEST_CACHE") or target.parent
    cached = Path(folder, hashlib.sha256(repr((flags, source)).encode()).hexdigest())
    if not cached.exists():
        partial = f"{cached}.{os.urandom(8).hex()}"
        command = [find_compiler(), *flags, "-x", "c++", "-", "-o", partial]
        done = subprocess.run(command, input=source, text=True, capture_output=True)
        if done.returncode:
            raise RuntimeError(f"The kernels did not build for the CPU:\n{done.stderr}")
        os.replace(partial, cached)
    # A library that is loaded twice from one path would share its state.
    shutil.copy(cached, target)


def compile_for_cpu(program: Program, flags: Sequence[str]) -> ctypes.PyDLL:
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "kernels.so")
        compile_to_file(program, flags, target)
        # PyDLL keeps the interpreter's lock, so two threads never share the emulator's state.
        return ctypes.PyDLL(str(target))


def build(program: Program, name: str) -> Launch:
    """Build a kernel for speed: with one thread to a block, if it takes blocks of any size."""
    if not any(option.startswith(_WIDTHS) for option in program.options):
        raise RuntimeError(f"The kernel {name} is not one of ours, so the mock cannot run it.")
    is_serial = any(option.startswith(_BLOCK_WIDTH) for option in program.options)
    if is_serial:
        others = (option for option in program.options if not option.startswith(_WIDTHS))
        program = program._replace(options=(*others, f"{_BLOCK_WIDTH}1", f"{_WARP_WIDTH}1"))
    kernel = compile_for_cpu(program, ["-O2", "-march=native"])[f"launch_{name}"]

    def launch(blocks: int, threads: int, arguments: int, shared_bytes: int) -> None:
        in_order, addresses = (0, 0, 0), ctypes.c_void_p(arguments)
        if fault := kernel(blocks, 1 if is_serial else threads, *in_order, addresses, shared_bytes):
            raise RuntimeError(f"The kernel {name} met the emulator's fault number {fault}.")

    return launch
