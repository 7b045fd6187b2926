"""Raw pointers and scalar machine operations, which Numba does not offer.

The loops use pointers in place of arrays. A pointer has no negative indices to test for, which lets
a loop be vectorised, and it takes one word to pass where an array takes seven.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeAlias, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from binseg_gpu._backends.numba.compiler.translation import inlined

#: The address of some numbers, which compiled code can index.
Pointer: TypeAlias = Any


def _intrinsic(typer: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's ``intrinsic``: ``typer`` maps types to a signature and a generator of IR."""
    return cast(Callable[..., Any], intrinsic(typer))


def primitive(result: Any, *declared: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make an intrinsic from a function of the IR builder and the arguments' IR values.

    Numba casts the arguments to the ``declared`` types. A `Pointer` is passed as it is.
    """

    def define(build: Callable[..., Any]) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value = build(builder, *arguments)
            return context.get_dummy_value() if value is None else value

        # Numba reads the number of arguments from the signature, which `wraps` supplies.
        @wraps(build)
        def typer(typing: Any, *actual: Any) -> Any:
            pairs = zip(declared, actual, strict=True)
            accepted = (given if wanted is Pointer else wanted for wanted, given in pairs)
            return result(*accepted), generate

        return _intrinsic(typer)

    return define


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's built-in functions, which returns the IR type ``result``."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _cast(instruction: str, source: Any, target: Any) -> Callable[..., Any]:
    """Make an intrinsic from one of LLVM's cast instructions. ``source`` may be `Pointer`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(arguments[0], context.get_value_type(target))

    def typer(typing: Any, actual: Any) -> Any:
        return target(actual if source is Pointer else source), generate

    return _intrinsic(typer)


#: From an integer address to a pointer.
floats_at = _cast("inttoptr", types.intp, types.CPointer(types.float64))
integers_at = _cast("inttoptr", types.intp, types.CPointer(types.int64))
words_at = _cast("inttoptr", types.intp, types.CPointer(types.intp))
#: The same memory, read as another type.
as_uint32 = _cast("bitcast", Pointer, types.CPointer(types.uint32))
as_float32 = _cast("bitcast", Pointer, types.CPointer(types.float32))
as_int64 = _cast("bitcast", Pointer, types.CPointer(types.int64))
#: A float's bits, and back. Non-negative floats order as their bits do, whose maximum vectorises.
bits_of = _cast("bitcast", types.float64, types.int64)
from_bits = _cast("bitcast", types.int64, types.float64)


@_intrinsic
def advance(typing: Any, start: Any, count: Any) -> Any:
    """``start + count``, as in C. None stays None."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if start == types.none:
            return context.get_dummy_value()
        return builder.gep(arguments[0], [arguments[1]], inbounds=True)

    return start(start, types.int64), generate


@inlined
def weight_at(weights: Pointer | None, index: int) -> float:
    """``weights[index]``, or the constant 1 where there are no weights."""
    return 1.0 if weights is None else float(weights[index])


@_intrinsic
def unless_none(typing: Any, given: Any, value: Any) -> Any:
    """``value``, or None if ``given`` is. An ``if`` would give Numba's run-time Optional type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0] if given == types.none else arguments[1]

    return (given if given == types.none else value)(given, value), generate


def stack_array(count: int) -> Callable[[], Pointer]:
    """Make a function that gives ``count`` floats, which last until its caller returns."""

    def allocate(builder: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), size=count)

    return primitive(types.CPointer(types.float64))(allocate)


@primitive(types.none, Pointer, Pointer, types.intp)
def copy_floats(builder: Any, target: Any, source: Any, count: Any) -> None:
    cgutils.raw_memcpy(builder, target, source, count, 8)


@primitive(types.boolean, types.boolean)
def unlikely(builder: Any, condition: Any) -> Any:
    """C's ``__builtin_expect(condition, 0)``. It also favours a branch over a conditional move."""
    return call_llvm(builder, "llvm.expect.i1", condition.type, condition, cgutils.false_bit)


@primitive(types.none, Pointer, types.int64)
def prefetch(builder: Any, start: Any, index: Any) -> None:
    """Start bringing ``start[index]`` into the cache."""
    address = builder.bitcast(builder.gep(start, [index]), cgutils.voidptr_t)
    to_read, keep_near, as_data = map(ir.IntType(32), (0, 3, 1))
    call_llvm(builder, "llvm.prefetch.p0i8", ir.VoidType(), address, to_read, keep_near, as_data)


@primitive(types.int64, Pointer, types.int64)
def atomic_load(builder: Any, start: Any, index: Any) -> Any:
    """Read ``start[index]``, which another thread may write. It is never hoisted from a loop."""
    return builder.load_atomic(builder.gep(start, [index]), "monotonic", 8)
