"""Eight floats as one value, which LLVM maps to whatever vector registers the processor has.

A loop that the compiler vectorises by itself has scalar remainders and tests for overlap, which
cost more than the work on a short segment; and it cannot vectorise a cumulative sum at all.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from binseg_gpu._backends.numba.loops.compiler import inlined
from binseg_gpu._backends.numba.loops.primitives import primitive

_WIDTH_BITS = 3
WIDTH = 1 << _WIDTH_BITS
#: Supports +, −, × and ÷, also with a float, which stands for eight copies of itself.
Lanes: TypeAlias = Any

_FLOATS, _INTEGERS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_INT32 = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("binseg_lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


@inlined
def steps_for(count: int) -> int:
    """The loads that cover so many numbers. A division would test for a negative count."""
    return (count + WIDTH - 1) >> _WIDTH_BITS


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT32, WIDTH)(list(order)))


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    single = builder.insert_element(
        ir.VectorType(value.type, WIDTH)(ir.Undefined), value, _INT32(0)
    )
    return _shuffle(builder, single, single, [0] * WIDTH)


def _operation(result: Any, *kinds: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make a primitive of a function that takes the IR builder and the arguments' values."""

    def define(build: Callable[..., Any]) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = (
                _spread(builder, value) if kind is _LANES else value
                for kind, value in zip(kinds, arguments, strict=True)
            )
            value = build(builder, *values)
            return context.get_dummy_value() if value is None else value

        def resolve(*given: Any) -> Any:
            pairs = zip(kinds, given, strict=True)
            return result(
                *(own if kind in (_LANES, Any) else kind for kind, own in pairs)
            ), generate

        # Numba reads the number of arguments from the signature.
        typers: list[Callable[..., Any]] = [
            lambda typing: resolve(),
            lambda typing, a: resolve(a),
            lambda typing, a, b: resolve(a, b),
            lambda typing, a, b, c: resolve(a, b, c),
            lambda typing, a, b, c, d: resolve(a, b, c, d),
        ]
        return primitive(typers[len(kinds)])

    return define


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, value) for value in arguments))

    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]
    template = type("Template", (ConcreteTemplate,), {"cases": [_LANES(*pair) for pair in pairs]})
    infer_global(function)(template)
    for pair in pairs:
        lower_builtin(function, *pair)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _address(builder: Any, start: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(start, [index], inbounds=True), _FLOATS.as_pointer())


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _fold(builder: Any, lanes: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for step in (4, 2, 1):
        lanes = combine(lanes, _shuffle(builder, lanes, lanes, (i ^ step for i in range(WIDTH))))
    return builder.extract_element(lanes, _INT32(0))


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _smaller(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", one, other), one, other)


@_operation(_LANES, _LANES)
def spread(builder: Any, value: Any) -> Any:
    return value


@_operation(_LANES)
def lane_numbers(builder: Any) -> Any:
    return _FLOATS([float(lane) for lane in range(WIDTH)])


@_operation(_LANES, Any, types.int64)
def load(builder: Any, start: Any, index: Any) -> Any:
    """All eight must be there, as they are in a scratch row even at its end."""
    return builder.load(_address(builder, start, index), align=8)


@_operation(_LANES, Any, types.int64, types.int64, _LANES)
def load_before(builder: Any, start: Any, index: Any, stop: Any, filler: Any) -> Any:
    """Read nothing from ``stop`` on. None is read as ones, which is what no weights mean."""
    count = _spread(builder, builder.sub(stop, index))
    mask = builder.icmp_signed("<", _INTEGERS(list(range(WIDTH))), count)
    if start.type != ir.DoubleType().as_pointer():
        return builder.select(mask, _FLOATS(1.0), filler)
    address = _address(builder, start, index)
    return _call(builder, "llvm.masked.load.v8f64.p0v8f64", address, _INT32(8), mask, filler)


@_operation(types.none, Any, types.int64, _LANES)
def store(builder: Any, start: Any, index: Any, lanes: Any) -> None:
    builder.store(lanes, _address(builder, start, index), align=8)


@_operation(_LANES, _LANES, _LANES, _LANES)
def multiply_add(builder: Any, factor: Any, other: Any, term: Any) -> Any:
    return _call(builder, "llvm.fmuladd.v8f64", factor, other, term)


@_operation(_LANES, _LANES, _LANES, _LANES, _LANES)
def if_less(builder: Any, one: Any, other: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", one, other), then, otherwise)


@_operation(types.boolean, _LANES, _LANES)
def all_less(builder: Any, one: Any, other: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", one, other), ir.IntType(WIDTH))
    return builder.icmp_unsigned("==", bits, ir.IntType(WIDTH)(-1))


@_operation(_LANES, _LANES, _LANES)
def larger(builder: Any, one: Any, other: Any) -> Any:
    return _larger(builder, one, other)


@_operation(_LANES, _LANES, _LANES)
def smaller(builder: Any, one: Any, other: Any) -> Any:
    return _smaller(builder, one, other)


@_operation(_LANES, _LANES)
def magnitude(builder: Any, lanes: Any) -> Any:
    return _call(builder, "llvm.fabs.v8f64", lanes)


@_operation(_LANES, _LANES)
def running_sums(builder: Any, lanes: Any) -> Any:
    # The upper half of each group takes the end of the lower, which few shuffles do on 4 lanes too.
    for half in (1, 2, 4):
        order = (i - i % half - 1 if i & half else WIDTH + i for i in range(WIDTH))
        lanes = builder.fadd(lanes, _shuffle(builder, lanes, _FLOATS(-0.0), order))
    return lanes


@_operation(_LANES, _LANES, _LANES)
def predecessors(builder: Any, before: Any, lanes: Any) -> Any:
    """Each lane's neighbour below; for the first, the last lane of ``before``."""
    return _shuffle(builder, before, lanes, range(WIDTH - 1, 2 * WIDTH - 1))


@_operation(_LANES, _LANES)
def spread_last(builder: Any, lanes: Any) -> Any:
    return _shuffle(builder, lanes, lanes, [WIDTH - 1] * WIDTH)


@_operation(_LANES, _LANES, types.boolean)
def reverse_if(builder: Any, lanes: Any, condition: Any) -> Any:
    return builder.select(condition, _shuffle(builder, lanes, lanes, range(WIDTH)[::-1]), lanes)


@_operation(types.float64, _LANES)
def first_of(builder: Any, lanes: Any) -> Any:
    return builder.extract_element(lanes, _INT32(0))


@_operation(types.float64, _LANES)
def sum_of(builder: Any, lanes: Any) -> Any:
    return _fold(builder, lanes, builder.fadd)


@_operation(types.float64, _LANES)
def largest_of(builder: Any, lanes: Any) -> Any:
    return _fold(builder, lanes, lambda one, other: _larger(builder, one, other))


@_operation(types.float64, _LANES)
def smallest_of(builder: Any, lanes: Any) -> Any:
    return _fold(builder, lanes, lambda one, other: _smaller(builder, one, other))


@_operation(_LANES, _LANES, _LANES, types.int64)
def tagged(builder: Any, lanes: Any, tags: Any, mask: Any) -> Any:
    """Put the tags in the bits of ``mask``, so that a maximum tells where it was."""
    bits = builder.and_(builder.bitcast(lanes, _INTEGERS), _spread(builder, builder.not_(mask)))
    return builder.bitcast(builder.or_(bits, builder.bitcast(tags, _INTEGERS)), _FLOATS)


@_operation(_LANES)
def first_tags(builder: Any) -> Any:
    """The lanes' indices, as bits."""
    return builder.bitcast(_INTEGERS(list(range(WIDTH))), _FLOATS)


@_operation(_LANES, _LANES)
def next_tags(builder: Any, tags: Any) -> Any:
    return builder.bitcast(builder.add(builder.bitcast(tags, _INTEGERS), _INTEGERS(WIDTH)), _FLOATS)


@_operation(_LANES, _LANES, types.int64)
def power_of_two_over(builder: Any, lanes: Any, least_bits: Any) -> Any:
    """The exponent e, as a float, of lanes = 2^e × fraction, with the least fraction's bits."""
    bits = builder.sub(builder.bitcast(lanes, _INTEGERS), _spread(builder, least_bits))
    biased = builder.lshr(builder.add(bits, _INTEGERS(1023 << 52)), _INTEGERS(52))
    # In the low bits of 2^52, an integer is a float already. AVX2 cannot convert one.
    shifted = builder.bitcast(builder.or_(biased, _INTEGERS(0x433 << 52)), _FLOATS)
    return builder.fsub(shifted, _FLOATS(2.0**52 + 1023))


@_operation(_LANES, _LANES, types.int64)
def fraction_over(builder: Any, lanes: Any, least_bits: Any) -> Any:
    """The fraction that goes with `power_of_two_over`."""
    least = _spread(builder, least_bits)
    bits = builder.and_(builder.sub(builder.bitcast(lanes, _INTEGERS), least), _INTEGERS(2**52 - 1))
    return builder.bitcast(builder.add(bits, least), _FLOATS)
