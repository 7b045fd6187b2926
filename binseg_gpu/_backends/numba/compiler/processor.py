"""Checks a processor that Numba's environment variables name, before any code is made for it.

LLVM ends the process on a name or a feature that it cannot compile for, and so does an instruction
that the machine lacks. Neither can be caught, so a child process tries first.
"""

import ctypes
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache

from binseg_gpu._backends.numba.compiler import linker
from binseg_gpu._backends.numba.layout import SYMBOL
from binseg_gpu._errors import BackendUnavailableError, keyword

_VARIABLES = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES")
#: The child prints this once only the processor can make it fail.
_READY = "ready"
#: On some systems LLVM only prints this of an unknown name, and goes on with its slowest code.
_UNKNOWN_NAME = "is not a recognized processor"
#: Arithmetic on vectors like those of the loops, which takes the widest instructions on offer.
_TRIAL = f"""
declare <8 x double> @llvm.fmuladd.v8f64(<8 x double>, <8 x double>, <8 x double>)
declare double @log(double)

define void @{SYMBOL}(<8 x double>* %data) {{
  %values = load <8 x double>, <8 x double>* %data, align 8
  %sums = call <8 x double> @llvm.fmuladd.v8f64(
      <8 x double> %values, <8 x double> %values, <8 x double> %values)
  %first = extractelement <8 x double> %sums, i32 0
  %logarithm = call double @log(double %first)
  %results = insertelement <8 x double> %sums, double %logarithm, i32 0
  store <8 x double> %results, <8 x double>* %data, align 8
  ret void
}}
"""


@cache
def check_processor() -> None:
    """Raises `BackendUnavailableError` if the variables ask for code that cannot be made or run."""
    given = [name for name in _VARIABLES if os.environ.get(name)]
    if given and _fails_in_a_child():
        settings = " with ".join(f"{name}={os.environ[name]!r}" for name in given)
        raise BackendUnavailableError(
            f"{keyword('backend', 'numba')} cannot make code for {settings} that runs here. Unset "
            f"{' and '.join(given)}, or pass {keyword('backend', 'numpy')}. A name must be one of "
            "LLVM's, such as generic or haswell, features are listed as in +avx2,-fma, and this "
            "machine must have all that they ask for."
        )


def _fails_in_a_child() -> bool:
    """Where no child can start, the variables are trusted."""
    # The executable of a frozen program is that program, and not Python.
    if not sys.executable or getattr(sys, "frozen", False):
        return False
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", f"from {__name__} import _run_trial; _run_trial()"],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
        )
    except OSError:
        return False
    return _READY in child.stdout.split() and (
        child.returncode != 0 or _UNKNOWN_NAME in child.stderr
    )


def _run_trial() -> None:
    from llvmlite import binding

    if sys.platform != "win32":
        import resource

        with suppress(OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    module = binding.parse_assembly(_TRIAL)
    print(_READY, flush=True)
    machine = linker.target_machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    address = linker.link(machine.emit_object(module))
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address)((ctypes.c_double * 8)(1.0))
