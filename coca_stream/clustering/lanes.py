"""Sixteen floats that a `@kernel` handles as one value.

Every operation works lane by lane with ordinary IEEE rounding, so the results are those of a plain loop on
any processor. Only the speed depends on its vector width. There are no bounds checks.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_CACHE_LINE = 64  # bytes
_INDEX = ir.IntType(32)
_WORD = ir.IntType(64)

Lanes = Any


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_lanes = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _instruction(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function that kernels can call out of one that emits LLVM code.

    An array reaches `emit` as a pointer to its data, and a float as lanes that all hold it.
    """

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def lower(kind: Any, value: Any) -> Any:
                if isinstance(kind, types.Array):
                    return context.make_array(kind)(context, builder, value).data
                if kind == types.float64:
                    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
                    return _shuffle(builder, first, [0] * LANES)
                return value

            return emit(builder, *map(lower, signature.args, values))

        def typed(*given: Any) -> Any:
            kinds = (own or kind for own, kind in zip(parameters, given, strict=True))
            return result(*kinds), generate

        # Numba reads the number of arguments from the signature.
        by_count = {
            1: lambda context, a: typed(a),
            2: lambda context, a, b: typed(a, b),
            3: lambda context, a, b, c: typed(a, b, c),
        }
        return intrinsic(by_count[len(parameters)])

    return decorate


def _shuffle(builder: Any, lanes: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(lanes, lanes, ir.VectorType(_INDEX, len(order))(order))


def _pick(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _fold(builder: Any, operation: str, lanes: Any) -> Any:
    while half := lanes.type.count // 2:
        low = _shuffle(builder, lanes, list(range(half)))
        high = _shuffle(builder, lanes, list(range(half, 2 * half)))
        lanes = builder.fadd(low, high) if operation == "+" else _pick(builder, operation, low, high)
    return builder.extract_element(lanes, _INDEX(0))


def _address(builder: Any, data: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(data, [at]), _VECTOR.as_pointer())


@_instruction(_lanes, None, types.int64)
def load(builder: Any, array: Any, at: Any) -> Any:
    """`array[at : at + LANES]`, of a contiguous float64 array."""
    return builder.load(_address(builder, array, at), align=8)


@_instruction(types.none, None, types.int64, None)
def store(builder: Any, array: Any, at: Any, lanes: Any) -> None:
    builder.store(lanes, _address(builder, array, at), align=8)


def _fetch(builder: Any, array: Any, at: Any, size: int) -> None:
    start = builder.bitcast(builder.gep(array, [at]), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [start.type, _INDEX, _INDEX, _INDEX])
    fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for offset in range(0, size, _CACHE_LINE):
        builder.call(fetch, [builder.gep(start, [_WORD(offset)]), _INDEX(0), _INDEX(3), _INDEX(1)])


@_instruction(types.none, None, types.int64)
def prefetch(builder: Any, array: Any, at: Any) -> None:
    """Start to fetch `array[at : at + LANES]` from memory, and go on without waiting."""
    _fetch(builder, array, at, 8 * LANES)


@_instruction(types.none, None, types.int64)
def prefetch_record(builder: Any, records: Any, at: Any) -> None:
    """The same for one element of an array of records."""
    _fetch(builder, records, at, records.type.pointee.count + _CACHE_LINE - 8)


@_instruction(_lanes, types.float64)
def spread(builder: Any, value: Any) -> Any:
    """The same value in every lane."""
    return value


@_instruction(_lanes, None, None)
def larger(builder: Any, a: Any, b: Any) -> Any:
    return _pick(builder, ">", a, b)


@_instruction(_lanes, None, None)
def smaller(builder: Any, a: Any, b: Any) -> Any:
    return _pick(builder, "<", a, b)


@_instruction(_lanes, None, None, None)
def infinite_below(builder: Any, lanes: Any, test: Any, limit: Any) -> Any:
    """`lanes`, with infinity wherever `test < limit`."""
    return builder.select(builder.fcmp_ordered("<", test, limit), _VECTOR([float("inf")] * LANES), lanes)


@_instruction(types.float64, None)
def least(builder: Any, lanes: Any) -> Any:
    return _fold(builder, "<", lanes)


@_instruction(types.float64, None)
def most(builder: Any, lanes: Any) -> Any:
    return _fold(builder, ">", lanes)


@_instruction(types.float64, None)
def total(builder: Any, lanes: Any) -> Any:
    """The sum, always in the same order: each lane of the first half plus that of the second, and so on."""
    return _fold(builder, "+", lanes)


@_instruction(types.int64, None, None)
def at_most(builder: Any, lanes: Any, limit: Any) -> Any:
    """A mask whose bit i is set if lane i is at most `limit`."""
    return builder.zext(builder.bitcast(builder.fcmp_ordered("<=", lanes, limit), ir.IntType(LANES)), _WORD)


@_instruction(types.int64, types.int64)
def first_lane(builder: Any, mask: Any) -> Any:
    """The lowest bit that is set in a mask."""
    return builder.cttz(mask, cgutils.false_bit)


def _define(python_operator: Any, instruction: str) -> None:
    apply = _instruction(_lanes, None, None)(lambda builder, a, b: getattr(builder, instruction)(a, b))

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        return (lambda a, b: apply(a, b)) if _lanes in (a, b) else None  # noqa: PLW0108

    overload(python_operator, jit_options={"forceinline": True})(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
