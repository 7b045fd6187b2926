"""Building a CUDA kernel for the CPU, with one thread to a block."""

import ctypes
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

#: The macros by which a kernel learns the size of its block and of a warp.
_WIDTHS = ("-DTEAM_THREADS=", "-DWARP_LANES=")


class Program(NamedTuple):
    """What CuPy gave to NVRTC."""

    source: str
    options: tuple[str, ...]


def find_compiler() -> str | None:
    return shutil.which("g++") or shutil.which("clang++")


def build(program: Program, name: str) -> Callable[[int, int], None]:
    """Give a function of the number of blocks, and of the address of the list of arguments."""
    if not any(option.startswith(_WIDTHS) for option in program.options):
        raise RuntimeError(
            f"The kernel {name} has no TEAM_THREADS, so it cannot run as one thread."
        )
    flags = [
        option
        for option in program.options
        if option.startswith(("-D", "--std")) and not option.startswith(_WIDTHS)
    ]
    flags += [f"{width}1" for width in _WIDTHS]
    flags += ["-O2", "-march=native", "-ffp-contract=off", "-fno-strict-aliasing"]
    flags += ["-shared", "-fPIC", "-include", str(Path(__file__).with_name("serial.h"))]
    entry = f'extern "C" void launch(unsigned n, void** a) {{ run_blocks({name}, n, a); }}'
    with tempfile.TemporaryDirectory() as folder:
        target = str(Path(folder, "kernel.so"))
        command = [find_compiler(), *flags, "-x", "c++", "-", "-o", target]
        text = f"{program.source}\n{entry}\n"
        done = subprocess.run(command, input=text, text=True, capture_output=True)
        if done.returncode:
            raise RuntimeError(f"The kernel {name} did not build for the CPU:\n{done.stderr}")
        launch = ctypes.CDLL(target).launch
    launch.argtypes, launch.restype = (ctypes.c_uint, ctypes.c_void_p), None
    return launch
