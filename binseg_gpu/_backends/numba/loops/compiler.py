"""How functions here become LLVM's code.

They allocate nothing, raise nothing and count no references, so their machine code needs neither
the GIL nor any part of Numba. Under ``njit``, each would be optimised and assembled along with all
that it calls, which takes four times as long as doing that once for a whole unit.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])

if numba.config.DISABLE_JIT:
    raise ImportError("NUMBA_DISABLE_JIT is set, and these loops only run compiled")


class Collector(JITCodeLibrary):  # type: ignore[misc]
    """Keeps a function's code as it is, with the libraries of those that it calls."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.texts: list[str] = []
        self.needs: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        self.texts.append(str(module))

    def add_linking_library(self, library: Any) -> None:
        self.needs.append(library)


@cache
def translate(function: Callable[..., Any], kinds: tuple[Any, ...], is_inlined: bool) -> Any:
    """Give Numba's result for these types of argument. Its library is a `Collector`."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    # Without the NumPy error model, each division has a test for zero and no loop is vectorised.
    flags.error_model, flags.forceinline = "numpy", is_inlined
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = Collector(function.__name__)
    return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library)


def kernel(function: Function, is_inlined: bool = False) -> Function:
    """Let compiled code call a function."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(function)

        def generic(self, kinds: tuple[Any, ...], keywords: Any) -> Any:
            # Numba would translate the function again for each constant that it is called with.
            return translate(
                function, tuple(map(numba.types.unliteral, kinds)), is_inlined
            ).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        translated = translate(function, signature.args, is_inlined)
        context.add_linking_libs([translated.library])
        return context.call_internal(builder, translated.fndesc, signature, arguments)

    infer_global(function, numba.types.Function(Template))
    lower_builtin(function, numba.types.VarArg(numba.types.Any))(call)
    return function


def inlined(function: Function) -> Function:
    """The same for one that must become part of its caller's loop."""
    return kernel(function, is_inlined=True)
