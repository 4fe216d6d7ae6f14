"""The kernel that runs bytecode on a block of points, one vectorised loop an instruction."""

import math

import numpy as np

from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import exp, log
from basketry.scripting.bytecode import COPY, Bytecode
from basketry.scripting.operations import Operation

_NUMBER = int(Operation.NUMBER)
_ADD = int(Operation.ADD)
_SUBTRACT = int(Operation.SUBTRACT)
_MULTIPLY = int(Operation.MULTIPLY)
_DIVIDE = int(Operation.DIVIDE)
_POWER = int(Operation.POWER)
_EXP = int(Operation.EXP)
_LOG = int(Operation.LOG)
_SQRT = int(Operation.SQRT)
_MIN = int(Operation.MIN)
_MAX = int(Operation.MAX)
_ABOVE = int(Operation.ABOVE)
_EQUAL = int(Operation.EQUAL)


@kernel(exact=True)
def run_bytecode(bytecode: Bytecode, program: int, registers: Array, count: int) -> int:
    """Runs one program on the first `count` columns, and returns the row of its first output.

    The other rows past the inputs are overwritten. NaN and infinity pass through unreported:
    on finding one, give the same inputs to the formula's `evaluate`, which raises the refusal.
    """
    code = bytecode.code
    for index in range(bytecode.starts[program], bytecode.starts[program + 1]):
        operation, number = code[index, 0], bytecode.numbers[index]
        target = registers[code[index, 1]]
        left, right = registers[code[index, 2]], registers[code[index, 3]]
        points = min(count, 1) if code[index, 5] else count
        if operation == _NUMBER:
            target[0] = number
        elif operation <= _DIVIDE:
            _arithmetic(operation, target, left, right, points)
        elif operation <= _SQRT:
            _function(operation, target, left, right, points)
        elif operation <= _MAX:
            _kink(1.0 if operation == _MAX else -1.0, target, left, right, number, points)
        elif operation <= _EQUAL:
            _compare(operation, target, left, right, number, points)
        else:
            _select(target, left, right, registers[code[index, 4]], points)
        if points < count:
            value = target[0]
            for point in range(count):
                target[point] = value
    return bytecode.first_output


@kernel(inline=True, exact=True)
def _arithmetic(operation: int, target: Array, left: Array, right: Array, points: int) -> None:
    if operation == COPY:
        for point in range(points):
            target[point] = left[point]
    elif operation == _ADD:
        for point in range(points):
            target[point] = left[point] + right[point]
    elif operation == _SUBTRACT:
        for point in range(points):
            target[point] = left[point] - right[point]
    elif operation == _MULTIPLY:
        for point in range(points):
            target[point] = left[point] * right[point]
    else:
        for point in range(points):
            target[point] = left[point] / right[point]


@kernel(inline=True, exact=True)
def _function(operation: int, target: Array, left: Array, right: Array, points: int) -> None:
    if operation == _SQRT:
        for point in range(points):
            target[point] = np.sqrt(left[point])
    elif operation == _EXP:
        for point in range(points):
            target[point] = exp(left[point])
    elif operation == _LOG:
        for point in range(points):
            target[point] = log(left[point])
    else:
        for point in range(points):
            target[point] = exp(right[point] * log(left[point]))
        # Zero, negative and infinite operands are rare, and left to the C library.
        for point in range(points):
            base, exponent = left[point], right[point]
            if not math.isfinite(target[point]) and not (math.isnan(base) or math.isnan(exponent)):
                target[point] = base**exponent


@kernel(inline=True, exact=True)
def _kink(sign: float, target: Array, left: Array, right: Array, width: float, points: int) -> None:
    for point in range(points):
        first, second = left[point], right[point]
        target[point] = first if (sign * first > sign * second) | math.isnan(first) else second
    if width > 0.0:
        scale = sign / (2.0 * width)
        for point in range(points):
            depth = 0.5 * width - abs(left[point] - right[point])
            target[point] += scale * depth * depth if depth > 0.0 else 0.0


@kernel(inline=True, exact=True)
def _compare(operation: int, target: Array, left: Array, right: Array, width: float, points: int) -> None:
    if_above = 0.0 if operation == _EQUAL else 1.0
    if_equal = 0.0 if operation == _ABOVE else 1.0
    for point in range(points):
        first, second = left[point], right[point]
        otherwise = if_equal if first == second else (0.0 if first < second else np.nan)
        target[point] = if_above if first > second else otherwise
    if width > 0.0:
        for point in range(points):
            ramp = (left[point] - right[point]) / width
            target[point] = 0.5 + ramp if (abs(ramp) < 0.5) & (ramp != 0.0) else target[point]


@kernel(inline=True, exact=True)
def _select(target: Array, condition: Array, if_true: Array, if_false: Array, points: int) -> None:
    for point in range(points):
        weight, first, second = condition[point], if_true[point], if_false[point]
        blend = second + weight * (first - second)
        blends = (weight != 0.0) & (weight != 1.0) & ((abs(blend) < np.inf) | math.isnan(weight))
        target[point] = blend if blends else (first if weight >= 0.5 else second)
