"""Single machine operations that Numba does not offer.

The loops work on pointers. These have no negative indices to test for, which lets a loop be
vectorised, and they cost one word to pass where an array costs seven.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from binseg_gpu._backends.numba.layout import ARRAY_FIELDS, DATA, SHAPE, TUPLE_ITEMS
from binseg_gpu._backends.numba.loops.compiler import inlined

#: The address of some numbers, which compiled code can index.
Pointer: TypeAlias = Any


def primitive(typer: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(typer))


def _nothing(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.get_dummy_value()


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


def _addressing(element: Any) -> Callable[..., Any]:
    """Make the primitive that takes an address for a pointer to such elements."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return primitive(lambda typing, address: (types.CPointer(element)(types.intp), generate))


floats_at, integers_at, words_at = map(_addressing, (types.float64, types.int64, types.intp))


@primitive
def advance(typing: Any, start: Any, count: Any) -> Any:
    """A pointer moved on by so many elements; None for None."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]], inbounds=True)

    return start(start, types.int64), _nothing if start == types.none else generate


@primitive
def weight_at(typing: Any, weights: Any, index: Any) -> Any:
    """``weights[index]``, or a 1 that the compiler folds away where there are no weights."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if weights == types.none:
            return ir.DoubleType()(1.0)
        return builder.load(builder.gep(arguments[0], [arguments[1]], inbounds=True))

    return types.float64(weights, types.int64), generate


@primitive
def unless_none(typing: Any, given: Any, value: Any) -> Any:
    """``value``, or None if ``given`` is, as absent weights are. It is decided when compiling."""
    if given == types.none:
        return types.none(given, value), _nothing
    return value(given, value), lambda context, builder, signature, arguments: arguments[1]


@primitive
def as_indices(typing: Any, start: Any) -> Any:
    """The same memory, read as 32-bit unsigned integers."""
    return types.CPointer(types.uint32)(start), _reinterpret


@primitive
def as_integers(typing: Any, start: Any) -> Any:
    """The same memory, read as 64-bit integers."""
    return types.CPointer(types.int64)(start), _reinterpret


@primitive
def is_none(typing: Any, weights: Any) -> Any:
    """Whether there are no weights, as a constant that the compiler folds."""
    return types.boolean(weights), lambda *_: ir.IntType(1)(int(weights == types.none))


@primitive
def copy_floats(typing: Any, target: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cgutils.raw_memcpy(builder, *arguments, 8)
        return context.get_dummy_value()

    return types.none(target, source, types.intp), generate


@primitive
def bits_of(typing: Any, value: Any) -> Any:
    """A float's bits. Non-negative floats order as these do, and their maximum vectorises."""
    return types.int64(types.float64), _reinterpret


@primitive
def from_bits(typing: Any, bits: Any) -> Any:
    return types.float64(types.int64), _reinterpret


@primitive
def unlikely(typing: Any, condition: Any) -> Any:
    """Have the compiler branch on this, so that what follows need not wait for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(1), [ir.IntType(1)] * 2)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(function, [arguments[0], ir.IntType(1)(0)])

    return types.boolean(types.boolean), generate


@primitive
def prefetch(typing: Any, start: Any, index: Any) -> Any:
    """Start bringing ``start[index]`` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), cgutils.voidptr_t)
        to_read, keep_near, as_data = (ir.IntType(32)(flag) for flag in (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[ir.IntType(32)] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
        builder.call(function, [address, to_read, keep_near, as_data])
        return context.get_dummy_value()

    return types.none(start, types.int64), generate


@primitive
def read_shared(typing: Any, start: Any, index: Any) -> Any:
    """Read an integer that another thread may write, anew each time."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(builder.gep(arguments[0], [arguments[1]]), "monotonic", 8)

    return types.int64(start, types.int64), generate


@inlined
def fields(arrays: int, place: int) -> Pointer:
    """Those of the array at ``place`` in a unit's tuple. Objects are passed by their addresses."""
    return words_at(words_at(arrays + TUPLE_ITEMS)[place] + ARRAY_FIELDS)


@inlined
def floats(arrays: int, place: int) -> Pointer:
    return floats_at(fields(arrays, place)[DATA])


@inlined
def integers(arrays: int, place: int) -> Pointer:
    return integers_at(fields(arrays, place)[DATA])


@inlined
def extent(arrays: int, place: int, axis: int) -> int:
    return int(words_at(fields(arrays, place)[SHAPE])[axis])
