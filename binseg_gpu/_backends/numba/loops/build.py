"""From the name of a unit to its object file."""

from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from typing import Any

from llvmlite import binding, ir
from numba.core import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from binseg_gpu._backends.numba.layout import INPUT, PREPROCESSOR, SYMBOL
from binseg_gpu._backends.numba.loops.compiler import Collector, translate
from binseg_gpu._backends.numba.loops.greedy import greedy_unit
from binseg_gpu._backends.numba.loops.input_stats import input_unit
from binseg_gpu._backends.numba.loops.preprocessor import preprocessor_unit
from binseg_gpu._backends.numba.loops.seeded import seeded_unit

_ARGUMENTS = (types.int64, types.intp, types.int64, types.int64, types.int64)
_WHOLE_UNITS: dict[str, Callable[..., int]] = {INPUT: input_unit, PREPROCESSOR: preprocessor_unit}
#: Each is put around the scans of any family.
_LOOPS = {"greedy": greedy_unit, "seeded": seeded_unit}


def build(name: str, machine: Any) -> bytes:
    """Give an object file for LLVM's target ``machine``, which exports `SYMBOL` alone."""
    with global_compiler_lock:
        translated = translate(_source_of(name), _ARGUMENTS, True)
        module = binding.parse_assembly(_entry_point(translated))
        for text in _texts(translated.library, set()):
            module.link_in(binding.parse_assembly(text))
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name != SYMBOL:
                value.linkage = "internal"
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_unrolling = False
        passes = binding.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))


@cache
def _source_of(name: str) -> Callable[..., int]:
    if name in _WHOLE_UNITS:
        return _WHOLE_UNITS[name]
    loop, family, *weighted = name.split("-")
    return _LOOPS[loop](import_module(f"{__package__}.scans.{family}").SCANS, bool(weighted))


def _entry_point(translated: Any) -> str:
    """A C function around one that has Numba's own convention."""
    context, module = cpu_target.target_context, ir.Module()
    kind = ir.FunctionType(ir.IntType(64), [context.get_value_type(own) for own in _ARGUMENTS])
    function = ir.Function(module, kind, SYMBOL)
    builder = ir.IRBuilder(function.append_basic_block())
    callee = translated.fndesc, translated.signature
    _, result = context.call_internal_no_propagate(builder, *callee, function.args)
    builder.ret(context.cast(builder, result, translated.signature.return_type, types.int64))
    return str(module)


def _texts(library: Any, seen: set[Any]) -> Iterator[str]:
    if library in seen:
        return
    seen.add(library)
    if not isinstance(library, Collector):
        # One of Numba's own functions, such as `min`.
        yield library.get_llvm_str()
        return
    yield from library.texts
    for needed in library.needs:
        yield from _texts(needed, seen)
