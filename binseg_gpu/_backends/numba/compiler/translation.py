"""Translates Python functions to LLVM IR with Numba, and makes one object file of them.

The functions must not allocate, raise or count references, so their machine code needs neither the
GIL nor Numba's runtime. They are optimised once, after linking: ``njit`` would optimise each
function again with everything that it calls.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from binseg_gpu._backends.numba.layout import SYMBOL

Function = TypeVar("Function", bound=Callable[..., Any])
#: Those of a module's main function. The second is the address of the tuple of arrays.
_ARGUMENTS = (types.int64, types.intp, types.int64, types.int64, types.int64)
#: The functions that are never inlined, and the symbols of their translations.
_OUTLINED: set[Callable[..., Any]] = set()
_OUTLINED_SYMBOLS: set[str] = set()

if numba.config.DISABLE_JIT:
    raise ImportError("NUMBA_DISABLE_JIT is set, and these loops only run compiled")


class _Collector(JITCodeLibrary):  # type: ignore[misc]
    """A Numba code library that only records the IR of a function and of all that it calls."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.sources: list[str] = []
        self.callee_sources: dict[str, None] = {}  # an ordered set

    def add_ir_module(self, module: Any) -> None:
        self.sources.append(str(module))

    def add_linking_library(self, library: Any) -> None:
        if isinstance(library, _Collector):
            self.callee_sources |= dict.fromkeys(library.sources) | library.callee_sources
        else:
            # One of Numba's own functions, such as `min`.
            self.callee_sources[library.get_llvm_str()] = None


@cache
def _translate(function: Callable[..., Any], arg_types: tuple[Any, ...], is_inlined: bool) -> Any:
    """Return Numba's ``CompileResult`` for these types. Its library is a `_Collector`."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    # Without the NumPy error model, each division has a test for zero and no loop is vectorised.
    flags.error_model, flags.forceinline = "numpy", is_inlined
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = _Collector(function.__name__)
    result = compiler.compile_extra(*contexts, function, arg_types, None, flags, {}, library)
    if function in _OUTLINED:
        _OUTLINED_SYMBOLS.add(result.fndesc.mangled_name)
    return result


def compiled(function: Function, is_inlined: bool = False) -> Function:
    """Make a Python function callable from compiled code."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(function)

        def generic(self, argument_types: tuple[Any, ...], keywords: Any) -> Any:
            # Numba would translate the function again for each constant that it is called with.
            plain_types = tuple(map(types.unliteral, argument_types))
            return _translate(function, plain_types, is_inlined).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        translated = _translate(function, signature.args, is_inlined)
        context.add_linking_libs([translated.library])
        return context.call_internal(builder, translated.fndesc, signature, arguments)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function


def inlined(function: Function) -> Function:
    """Like `compiled`, but the function is always inlined into its callers."""
    return compiled(function, is_inlined=True)


def outlined(function: Function) -> Function:
    """Like `compiled`, but never inlined, as LLVM would a large function that has one caller.

    That keeps its variables out of the registers of the caller's loop, and it compiles sooner.
    """
    _OUTLINED.add(function)
    return compiled(function)


def emit_object(main: Callable[..., int], machine: Any) -> bytes:
    """Return an object file for LLVM's target ``machine``, which exports ``main`` as `SYMBOL`."""
    with global_compiler_lock:
        translated = _translate(main, _ARGUMENTS, True)
        module = binding.parse_assembly(_c_wrapper(translated))
        for source in (*translated.library.sources, *translated.library.callee_sources):
            module.link_in(binding.parse_assembly(source))
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name != SYMBOL:
                value.linkage = "internal"
            if value.name in _OUTLINED_SYMBOLS:
                value.add_function_attribute("noinline")
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_unrolling = False
        passes = binding.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))


def _c_wrapper(translated: Any) -> str:
    """The IR of a C function that calls one with Numba's calling convention."""
    context, module = cpu_target.target_context, ir.Module()
    function_type = ir.FunctionType(ir.IntType(64), map(context.get_value_type, _ARGUMENTS))
    function = ir.Function(module, function_type, SYMBOL)
    builder = ir.IRBuilder(function.append_basic_block())
    callee = translated.fndesc, translated.signature
    _, result = context.call_internal_no_propagate(builder, *callee, function.args)
    builder.ret(context.cast(builder, result, translated.signature.return_type, types.int64))
    return str(module)
