"""A vector of eight float64 lanes, which LLVM maps to the processor's SIMD registers.

A loop that LLVM vectorises by itself has scalar remainders and aliasing checks, which cost more
than the work on a short segment, and it cannot vectorise a cumulative sum at all.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

from binseg_gpu._backends.numba.compiler.primitives import Pointer, call_llvm, primitive
from binseg_gpu._backends.numba.compiler.translation import inlined

_WIDTH_BITS = 3
WIDTH = 1 << _WIDTH_BITS
#: Supports +, −, × and ÷. Here and as an argument, a float is broadcast to all lanes.
Vector: TypeAlias = Any

_FLOATS, _INTEGERS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_INT32 = ir.IntType(32)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _VectorType("binseg_vector")
register_model(_VectorType)(partial(models.PrimitiveModel, be_type=_FLOATS))


@inlined
def vector_count(count: int) -> int:
    """``ceil(count / WIDTH)``. A shift, since ``//`` would test for a negative count."""
    return (count + WIDTH - 1) >> _WIDTH_BITS


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT32, WIDTH)(list(order)))


def _broadcast(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    empty = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    single = builder.insert_element(empty, value, _INT32(0))
    return _shuffle(builder, single, single, [0] * WIDTH)


@lower_cast(types.float64, _VECTOR)  # type: ignore[untyped-decorator]
def _cast_float(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return _broadcast(builder, value)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_broadcast(builder, value) for value in arguments))

    pairs = [(_VECTOR, _VECTOR), (_VECTOR, types.float64), (types.float64, _VECTOR)]
    template = type("Template", (ConcreteTemplate,), {"cases": [_VECTOR(*pair) for pair in pairs]})
    infer_global(function)(template)
    for pair in pairs:
        lower_builtin(function, *pair)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _address(builder: Any, start: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(start, [index], inbounds=True), _FLOATS.as_pointer())


def _reduce(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for distance in (4, 2, 1):
        swapped = _shuffle(builder, vector, vector, (i ^ distance for i in range(WIDTH)))
        vector = combine(vector, swapped)
    return builder.extract_element(vector, _INT32(0))


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@primitive(_VECTOR, _VECTOR)
def broadcast(builder: Any, value: Any) -> Any:
    return value


@primitive(_VECTOR)
def lane_indices(builder: Any) -> Any:
    return _FLOATS([float(lane) for lane in range(WIDTH)])


@primitive(_VECTOR, Pointer, types.int64)
def load(builder: Any, start: Any, index: Any) -> Any:
    """All eight lanes must be readable. Scratch rows are padded for that."""
    return builder.load(_address(builder, start, index), align=8)


@primitive(_VECTOR, Pointer, types.int64, types.int64, _VECTOR)
def masked_load(builder: Any, start: Any, index: Any, stop: Any, fill: Any) -> Any:
    """Lanes from ``stop`` on are ``fill``, and not read. None, for no weights, reads as ones."""
    count = _broadcast(builder, builder.sub(stop, index))
    mask = builder.icmp_signed("<", _INTEGERS(list(range(WIDTH))), count)
    if start.type != ir.DoubleType().as_pointer():
        return builder.select(mask, _FLOATS(1.0), fill)
    address = _address(builder, start, index)
    name = "llvm.masked.load.v8f64.p0v8f64"
    return call_llvm(builder, name, _FLOATS, address, _INT32(8), mask, fill)


@primitive(types.none, Pointer, types.int64, _VECTOR)
def store(builder: Any, start: Any, index: Any, vector: Any) -> None:
    builder.store(vector, _address(builder, start, index), align=8)


@primitive(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, fused where the processor can."""
    return call_llvm(builder, "llvm.fmuladd.v8f64", _FLOATS, a, b, c)


@primitive(_VECTOR, _VECTOR, _VECTOR, _VECTOR, _VECTOR)
def if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@primitive(types.boolean, _VECTOR, _VECTOR)
def all_less(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
    return builder.icmp_unsigned("==", bits, ir.IntType(WIDTH)(-1))


#: If either lane is NaN, these return the second, as x86's instructions do.
maximum, minimum = map(primitive(_VECTOR, _VECTOR, _VECTOR), (_maximum, _minimum))


@primitive(_VECTOR, _VECTOR)
def abs(builder: Any, vector: Any) -> Any:
    return call_llvm(builder, "llvm.fabs.v8f64", _FLOATS, vector)


@primitive(_VECTOR, _VECTOR)
def sqrt(builder: Any, vector: Any) -> Any:
    return call_llvm(builder, "llvm.sqrt.v8f64", _FLOATS, vector)


@primitive(_VECTOR, _VECTOR)
def prefix_sum(builder: Any, vector: Any) -> Any:
    # Sklansky's inclusive scan, which needs few shuffles on registers of 4 lanes too.
    for half in (1, 2, 4):
        order = (i - i % half - 1 if i & half else WIDTH + i for i in range(WIDTH))
        vector = builder.fadd(vector, _shuffle(builder, vector, _FLOATS(-0.0), order))
    return vector


@primitive(_VECTOR, _VECTOR, _VECTOR)
def shift_in(builder: Any, before: Any, vector: Any) -> Any:
    """Move each lane up by one. The first takes the last lane of ``before``."""
    return _shuffle(builder, before, vector, range(WIDTH - 1, 2 * WIDTH - 1))


@primitive(_VECTOR, _VECTOR)
def broadcast_last(builder: Any, vector: Any) -> Any:
    return _shuffle(builder, vector, vector, [WIDTH - 1] * WIDTH)


@primitive(_VECTOR, _VECTOR, types.boolean)
def reverse_if(builder: Any, vector: Any, condition: Any) -> Any:
    return builder.select(condition, _shuffle(builder, vector, vector, range(WIDTH)[::-1]), vector)


@primitive(types.float64, _VECTOR)
def first_lane(builder: Any, vector: Any) -> Any:
    return builder.extract_element(vector, _INT32(0))


@primitive(types.float64, _VECTOR, types.int64)
def lane_at(builder: Any, vector: Any, lane: Any) -> Any:
    return builder.extract_element(vector, lane)


@primitive(types.float64, _VECTOR)
def reduce_sum(builder: Any, vector: Any) -> Any:
    return _reduce(builder, vector, builder.fadd)


@primitive(types.float64, _VECTOR)
def reduce_max(builder: Any, vector: Any) -> Any:
    return _reduce(builder, vector, partial(_maximum, builder))


@primitive(types.float64, _VECTOR)
def reduce_min(builder: Any, vector: Any) -> Any:
    return _reduce(builder, vector, partial(_minimum, builder))


@primitive(_VECTOR, _VECTOR, _VECTOR, types.int64)
def with_tags(builder: Any, vector: Any, tags: Any, mask: Any) -> Any:
    """Overwrite the low bits in ``mask`` with integer tags, so a maximum carries its index."""
    bits = builder.and_(builder.bitcast(vector, _INTEGERS), _broadcast(builder, builder.not_(mask)))
    return builder.bitcast(builder.or_(bits, builder.bitcast(tags, _INTEGERS)), _FLOATS)


@primitive(_VECTOR)
def first_tags(builder: Any) -> Any:
    """The tags 0 to 7: integers, in the bits of a vector."""
    return builder.bitcast(_INTEGERS(list(range(WIDTH))), _FLOATS)


@primitive(_VECTOR, _VECTOR)
def next_tags(builder: Any, tags: Any) -> Any:
    return builder.bitcast(builder.add(builder.bitcast(tags, _INTEGERS), _INTEGERS(WIDTH)), _FLOATS)


@primitive(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
def count_less(builder: Any, a: Any, b: Any, counts: Any) -> Any:
    """Add 1 where ``a < b``. Like tags, the counts are integers, which add faster than floats."""
    is_less = builder.zext(builder.fcmp_ordered("<", a, b), _INTEGERS)
    return builder.bitcast(builder.add(builder.bitcast(counts, _INTEGERS), is_less), _FLOATS)


@primitive(_VECTOR, _VECTOR, types.int64)
def exponent_of(builder: Any, vector: Any, min_bits: Any) -> Any:
    """The e in ``vector = m × 2^e``, for m from x to 2x. ``min_bits`` are the bits of x."""
    bits = builder.sub(builder.bitcast(vector, _INTEGERS), _broadcast(builder, min_bits))
    biased = builder.lshr(builder.add(bits, _INTEGERS(1023 << 52)), _INTEGERS(52))
    # AVX2 cannot convert int64 to float64, so put the integer in the mantissa of 2^52.
    shifted = builder.bitcast(builder.or_(biased, _INTEGERS(0x433 << 52)), _FLOATS)
    return builder.fsub(shifted, _FLOATS(2.0**52 + 1023))


@primitive(_VECTOR, _VECTOR, types.int64)
def mantissa_of(builder: Any, vector: Any, min_bits: Any) -> Any:
    """The m of `exponent_of`."""
    lowest = _broadcast(builder, min_bits)
    bits = builder.sub(builder.bitcast(vector, _INTEGERS), lowest)
    bits = builder.and_(bits, _INTEGERS(2**52 - 1))
    return builder.bitcast(builder.add(bits, lowest), _FLOATS)
