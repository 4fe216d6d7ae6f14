"""Short vectors for kernels, where LLVM would not vectorise by itself, or only with checks and remainder loops.

A value holds `LANES` numbers and supports + - * /, with another such value or a number. No index is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from basketry.numerics.jit import kernel

LANES = 16
Lanes = Any

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _instruction(result: Any, *parameters: Any) -> Callable[[Any], Any]:
    """Makes a kernel function of `emit(builder, *arguments)`, which sees an array as a pointer to its data."""

    def decorate(emit: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            plain = [
                context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
                for kind, value in zip(signature.args, arguments, strict=True)
            ]
            return emit(builder, *plain) or context.get_dummy_value()

        # numba reads the number of arguments from the typing function's own signature.
        typers = {
            1: lambda context, a: (result(*parameters), generate),
            2: lambda context, a, b: (result(*parameters), generate),
            3: lambda context, a, b, c: (result(*parameters), generate),
            4: lambda context, a, b, c, d: (result(*parameters), generate),
            5: lambda context, a, b, c, d, e: (result(*parameters), generate),
        }
        return intrinsic(typers[len(parameters)])

    return decorate


def _vector_of(builder: Any, numbers: list[Any]) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _as_vector(builder: Any, address: Any) -> Any:
    return builder.bitcast(address, _VECTOR.as_pointer())


def _address(builder: Any, data: Any, starts: Any, lane: int, offset: Any) -> Any:
    return builder.gep(builder.gep(data, [offset]), [builder.load(builder.gep(starts, [offset.type(lane)]))])


_NUMBERS, _INDICES, _INDEX = types.float64[::1], types.int64[::1], types.int64


@_instruction(_LANES, types.float64)
def everywhere(builder: Any, number: Any) -> Any:
    return _vector_of(builder, [number] * LANES)


@_instruction(types.float64, _LANES, _INDEX)
def lane_of(builder: Any, vector: Any, lane: Any) -> Any:
    return builder.extract_element(vector, lane)


@_instruction(_LANES, _LANES, _LANES, _LANES, _LANES)
def if_greater(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)


@_instruction(types.boolean, _LANES)
def any_positive(builder: Any, vector: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", vector, ir.Constant(_VECTOR, [0.0] * LANES)), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@_instruction(_LANES, _NUMBERS, _INDEX)
def load(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(_as_vector(builder, builder.gep(data, [offset])), align=8)


@_instruction(types.none, _NUMBERS, _INDEX, _LANES)
def store(builder: Any, data: Any, offset: Any, vector: Any) -> None:
    builder.store(vector, _as_vector(builder, builder.gep(data, [offset])), align=8)


@_instruction(_LANES, _NUMBERS, _INDICES, types.boolean, _INDEX)
def read(builder: Any, data: Any, starts: Any, adjacent: Any, offset: Any) -> Any:
    """data[starts + offset], in one piece if `starts` are `adjacent`."""
    result = cgutils.alloca_once(builder, _VECTOR)
    with builder.if_else(adjacent) as (whole, piecemeal):
        with whole:
            builder.store(
                builder.load(_as_vector(builder, _address(builder, data, starts, 0, offset)), align=8), result
            )
        with piecemeal:
            numbers = [builder.load(_address(builder, data, starts, lane, offset)) for lane in range(LANES)]
            builder.store(_vector_of(builder, numbers), result)
    return builder.load(result)


@_instruction(types.none, _NUMBERS, _INDICES, types.boolean, _INDEX, _LANES)
def write(builder: Any, data: Any, starts: Any, adjacent: Any, offset: Any, vector: Any) -> None:
    with builder.if_else(adjacent) as (whole, piecemeal):
        with whole:
            builder.store(vector, _as_vector(builder, _address(builder, data, starts, 0, offset)), align=8)
        with piecemeal:
            for lane in range(LANES):
                number = builder.extract_element(vector, ir.IntType(32)(lane))
                builder.store(number, _address(builder, data, starts, lane, offset))


def _define(operation: Any, name: str) -> None:
    @_instruction(_LANES, _LANES, _LANES)
    def apply(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, name)(left, right, flags=("contract",))

    def choose(left: Any, right: Any) -> Any:
        if left == _LANES:
            return (lambda left, right: apply(left, right)) if right == _LANES else _with_number(apply)
        return (lambda left, right: apply(everywhere(left), right)) if right == _LANES else None

    overload(operation, strict=False)(choose)


def _with_number(apply: Any) -> Any:
    return lambda left, right: apply(left, everywhere(right))


for _operation, _name in {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}.items():
    _define(_operation, _name)


@kernel(inline=True)
def larger(left: Lanes, right: Lanes) -> Lanes:
    """A NaN on the right comes through."""
    return if_greater(left, right, left, right)
