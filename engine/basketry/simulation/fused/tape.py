"""Events' programs as a tape, which kernels interpret a vectorised instruction at a time, forward and in reverse.

The registers have a column for each path, and a row for each asset's spot, each state variable, and each instruction.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import exp, log
from basketry.scripting import Event
from basketry.scripting.operations import Operation

_NUMBER, _COPY, _SPOT, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _POWER = map(int, list(Operation)[:8])
_EXP, _LOG, _SQRT, _MIN, _MAX, _ABOVE, _AT_LEAST, _EQUAL, _SELECT = map(int, list(Operation)[8:])
CASH, SURVIVAL, FIRST_STATE = range(3)


class EventTape(NamedTuple):
    code: Integers
    """For each instruction: its operation, its target row, three operand rows, and its switch or -1."""
    numbers: Array
    starts: Integers
    """Where each program begins, and where the last one ends."""
    outputs: Integers
    """For each program: the rows of the cash, of the survival, and of each new state; -1 where that is trivial."""
    reads: Integers
    """By program and asset: 1 where it needs the spot."""
    rows: int


def assembled(events: Sequence[Event], assets: int, states: Sequence[str]) -> tuple[EventTape, list[int]]:
    """Also each event's program on the tape; the rounds of a loop share one."""
    state_rows, first = {name: row for row, name in enumerate(states, assets)}, assets + len(states)
    code: list[tuple[int, ...]] = []
    numbers: list[float] = []
    known: dict[object, int] = {}
    outputs: list[list[int]] = []
    starts, reads, places = [0], [], []
    for event in events:
        if (key := (id(event.program), tuple(state.name for state in event.state_out))) not in known:
            known[key] = len(outputs)
            outputs.append(_emit(event, state_rows, first, code, numbers))
            reads.append(np.isin(np.arange(assets), event.assets))
            starts.append(len(code))
        places.append(known[key])
    arrays = np.array(code, np.int64).reshape(-1, 6), np.array(numbers), np.array(starts), np.array(outputs)
    return EventTape(*arrays, np.array(reads, np.int64), first + int(np.diff(starts).max()) + 1), places


def _emit(
    event: Event, state_rows: dict[str, int], first: int, code: list[tuple[int, ...]], numbers: list[float]
) -> list[int]:
    program, count, start = event.program, len(event.state_out), len(code)
    switches = {switch.instruction: number for number, switch in enumerate(program.switches)}

    def add(operation: int, operands: Sequence[int], number: float = 0.0, switch: int = -1) -> int:
        code.append((operation, first + len(code) - start, *[*operands, 0, 0, 0][:3], switch))
        numbers.append(number)
        return code[-1][1]

    def is_number(index: int, number: float) -> bool:
        return (
            program.instructions[index].operation is Operation.NUMBER and program.instructions[index].source == number
        )

    trivial = {CASH: is_number(program.outputs[count], 0.0), SURVIVAL: is_number(program.outputs[count + 1], 1.0)}
    wanted = [*program.outputs[:count], *(program.outputs[count + part] for part in trivial if not trivial[part])]
    rows: dict[int, int] = {}
    for index, _ in program.schedule(wanted):
        operation, operands, _, source = program.instructions[index]
        if operation in (Operation.SPOT, Operation.VARIABLE):
            rows[index] = int(source) if operation is Operation.SPOT else state_rows[str(source)]
        else:
            number = float(source) if operation is Operation.NUMBER else 0.0
            rows[index] = add(operation, [rows[operand] for operand in operands], number, switches.get(index, -1))

    def apart(row: int) -> int:
        """An output must outlive the writing of the new state."""
        return row if row >= first else add(_COPY, [row])

    changed = dict.fromkeys(state_rows, -1)
    for state, output in zip(event.state_out, program.outputs, strict=False):
        changed[state.name] = -1 if rows[output] == state_rows[state.name] else apart(rows[output])
    return [
        *(-1 if trivial[part] else apart(rows[program.outputs[count + part]]) for part in trivial),
        *changed.values(),
    ]


@kernel(exact=True)
def run(tape: EventTape, program: int, widths: Array, r: Array, count: int) -> None:
    """A step with a width is a cubic ramp. NaN passes through all but the branch that a condition drops."""
    code = tape.code
    for index in range(tape.starts[program], tape.starts[program + 1]):
        operation, to = code[index, 0], np.uint64(code[index, 1])
        a, b, c = np.uint64(code[index, 2]), np.uint64(code[index, 3]), np.uint64(code[index, 4])
        if operation == _NUMBER:
            number = tape.numbers[index]
            for p in range(count):
                r[to, p] = number
        elif operation <= _SUBTRACT:
            sign = 0.0 if operation == _COPY else 1.0 if operation == _ADD else -1.0
            b = a if operation == _COPY else b
            for p in range(count):
                r[to, p] = r[a, p] + sign * r[b, p]
        elif operation == _MULTIPLY:
            for p in range(count):
                r[to, p] = r[a, p] * r[b, p]
        elif operation == _DIVIDE:
            for p in range(count):
                r[to, p] = r[a, p] / r[b, p]
        elif operation == _POWER:
            for p in range(count):
                r[to, p] = math.nan if math.isnan(r[a, p] + r[b, p]) else r[a, p] ** r[b, p]
        elif operation == _EXP:
            for p in range(count):
                r[to, p] = exp(r[a, p])
        elif operation == _LOG:
            for p in range(count):
                r[to, p] = log(r[a, p])
        elif operation == _SQRT:
            for p in range(count):
                r[to, p] = np.sqrt(r[a, p])
        elif operation <= _MAX:
            sign = 1.0 if operation == _MAX else -1.0
            for p in range(count):
                left, right = r[a, p], r[b, p]
                r[to, p] = left if (sign * left > sign * right) | math.isnan(left) else right
        elif operation <= _EQUAL:
            above, equal = 0.0 if operation == _EQUAL else 1.0, 0.0 if operation == _ABOVE else 1.0
            for p in range(count):
                left, right = r[a, p], r[b, p]
                r[to, p] = above if left > right else (equal if left == right else (0.0 if left < right else math.nan))
            if code[index, 5] >= 0 and widths[code[index, 5]] > 0:
                scale = 1.0 / widths[code[index, 5]]
                for p in range(count):
                    ramp = (r[a, p] - r[b, p]) * scale
                    r[to, p] = 0.5 + ramp * (1.5 - 2 * ramp * ramp) if (abs(ramp) < 0.5) & (ramp != 0.0) else r[to, p]
        else:
            for p in range(count):
                weight, first, second = r[a, p], r[b, p], r[c, p]
                blend = second + weight * (first - second)
                blends = (weight != 0.0) & (weight != 1.0) & ((abs(blend) < math.inf) | math.isnan(weight))
                r[to, p] = blend if blends else (first if weight >= 0.5 else second)


@kernel(inline=True, exact=True)
def _times(adjoint: float, partial: float) -> float:
    """An operand that does not matter must silence an infinite partial derivative."""
    product = adjoint * partial
    return product if abs(product) < math.inf else 0.0


@kernel(exact=True)
def run_reverse(tape: EventTape, program: int, widths: Array, r: Array, bar: Array, count: int) -> None:
    """Passes the adjoints `bar` of the registers `r`, as `run` left them, back to the spots and the state."""
    code = tape.code
    for index in range(tape.starts[program + 1] - 1, tape.starts[program] - 1, -1):
        operation, to = code[index, 0], np.uint64(code[index, 1])
        a, b, c = np.uint64(code[index, 2]), np.uint64(code[index, 3]), np.uint64(code[index, 4])
        if operation in (_COPY, _ADD, _SUBTRACT):
            for p in range(count):
                bar[a, p] += bar[to, p]
            sign = 1.0 if operation == _ADD else -1.0
            for p in range(0 if operation == _COPY else count):
                bar[b, p] += sign * bar[to, p]
        elif operation == _MULTIPLY:
            for p in range(count):
                bar[a, p] += _times(bar[to, p], r[b, p])
            for p in range(count):
                bar[b, p] += _times(bar[to, p], r[a, p])
        elif operation == _DIVIDE:
            for p in range(count):
                bar[to, p] = _times(bar[to, p], 1.0 / r[b, p])
                bar[a, p] += bar[to, p]
            for p in range(count):
                bar[b, p] -= _times(bar[to, p], r[to, p])
        elif operation == _POWER:
            for p in range(count):
                bar[a, p] += _times(bar[to, p], r[b, p] * r[to, p] / r[a, p])
                bar[b, p] += _times(bar[to, p], r[to, p] * log(r[a, p]))
        elif _EXP <= operation <= _SQRT:
            for p in range(count):
                slope = r[to, p] if operation == _EXP else (1.0 / r[a, p] if operation == _LOG else 0.5 / r[to, p])
                bar[a, p] += _times(bar[to, p], slope)
        elif operation in (_MIN, _MAX):
            # A tie is shared, as a bump to either side would share it.
            for p in range(count):
                share = 0.5 if r[a, p] == r[b, p] else (1.0 if r[to, p] == r[a, p] else 0.0)
                bar[a, p] += share * bar[to, p]
                bar[to, p] *= 1.0 - share
            for p in range(count):
                bar[b, p] += bar[to, p]
        elif operation == _SELECT:
            for p in range(count):
                bar[a, p] += _times(bar[to, p], r[b, p] - r[c, p])
            for p in range(count):
                bar[b, p] += _times(bar[to, p], r[a, p])
            for p in range(count):
                bar[c, p] += _times(bar[to, p], 1.0 - r[a, p])
        elif operation != _NUMBER and code[index, 5] >= 0 and widths[code[index, 5]] > 0:
            scale = 1.0 / widths[code[index, 5]]
            for p in range(count):
                ramp = (r[a, p] - r[b, p]) * scale
                bar[to, p] *= scale * (1.5 - 6 * ramp * ramp) if (abs(ramp) < 0.5) & (ramp != 0.0) else 0.0
                bar[a, p] += bar[to, p]
            for p in range(count):
                bar[b, p] -= bar[to, p]
