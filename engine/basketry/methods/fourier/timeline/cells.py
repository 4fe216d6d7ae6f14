"""Reads an event as a table: by state, and by the cell between two levels in which the worst or best asset lies."""

import math
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from basketry.numerics.arrays import Array, Integers
from basketry.scripting import Choice, Event, Program
from basketry.scripting.operations import KINKS, STEPS, Operation
from basketry.scripting.triggers import Extreme, extremes

_MOST_LINES, _MOST_STATES = 32, 600
Line = tuple[float, float]
"""A slope in the extreme, and an intercept."""


class OutOfShapeError(Exception):
    """Its message completes "fourier cannot price ..."."""


class _Form(NamedTuple):
    """How an instruction depends on the extreme."""

    varies: bool
    """Within a cell, where it is then linear."""
    lines: frozenset[Line] | None
    """It follows one of these in each cell; None if the state has a say."""


class CellTable(NamedTuple):
    """Each array after `levels` has a row for each state and a column for each cell."""

    extreme: Extreme | None
    levels: Array
    """Rising, between the cells."""
    cash: Array
    slope: Array
    """The event pays cash + slope x the extreme."""
    survival: Array
    exercise: Array
    allowed: Array
    successor: Integers
    """A row of `states`."""
    states: Array
    """Those that go out and live on."""


def _multiple(extreme: Extreme, reference: Extreme) -> float:
    ratios = [mine / theirs for (_, mine), (_, theirs) in zip(extreme.scales, reference.scales, strict=False)]
    is_alike = extreme.side == reference.side and dict(extreme.scales).keys() == dict(reference.scales).keys()
    if not is_alike or not math.isclose(min(ratios), max(ratios), rel_tol=1e-13):
        raise OutOfShapeError("an event that reads more of the spots than their worst or their best")
    return ratios[0]


def _line(operation: Operation, left: Line, right: Line) -> Line:
    if operation in (Operation.ADD, Operation.SUBTRACT):
        sign = 1 if operation is Operation.ADD else -1
        return left[0] + sign * right[0], left[1] + sign * right[1]
    if operation is Operation.MULTIPLY:
        return left[0] * right[1] + left[1] * right[0], left[1] * right[1]
    return (left[0] / right[1], left[1] / right[1]) if right[1] else (0.0, math.inf)


def _form(operation: Operation, operands: list[_Form], levels: set[float]) -> _Form:
    """Adds to `levels` those at which the instruction may switch."""
    left, right = operands[-2:] if len(operands) > 1 else 2 * operands
    varies = left.varies or right.varies
    pairs = list(product(left.lines, right.lines)) if left.lines and right.lines else None
    if operation in STEPS | KINKS and varies:
        if pairs is None:
            raise OutOfShapeError("a strike or a level that depends on the path")
        levels.update((two[1] - one[1]) / (one[0] - two[0]) for one, two in pairs if one[0] != two[0])
    if operation in STEPS:
        return _Form(False, frozenset({(0.0, 0.0), (0.0, 1.0)}))
    if operation in KINKS or operation is Operation.SELECT:
        return _Form(varies, left.lines | right.lines if left.lines and right.lines else None)
    is_scaling = (operation is Operation.MULTIPLY and not left.varies) or (
        operation in (Operation.MULTIPLY, Operation.DIVIDE) and not right.varies
    )
    if is_scaling or operation in (Operation.ADD, Operation.SUBTRACT):
        is_few = pairs is not None and len(pairs) <= _MOST_LINES
        return _Form(varies, frozenset(_line(operation, *pair) for pair in pairs or ()) if is_few else None)
    if varies:
        raise OutOfShapeError("a payment that is not piecewise linear in the worst or the best asset")
    return _Form(False, None)


@lru_cache(maxsize=64)  # a note's events differ in their states, and seldom in their programs
def _cells(program: Program, has_choice: bool) -> tuple[Extreme | None, Array]:
    known, forms, levels = extremes(program), dict[int, _Form](), set[float]()
    reference: Extreme | None = None

    def form_of(index: int) -> _Form:
        nonlocal reference
        if index not in known:
            return forms[index]
        reference = reference or known[index]
        return _Form(True, frozenset({(_multiple(known[index], reference), 0.0)}))

    for index, _ in program.schedule(program.outputs[:-1]):
        operation, operands, _, source = program.instructions[index]
        if operation is Operation.NUMBER:
            forms[index] = _Form(False, frozenset({(0.0, float(source))}))
        elif operation is Operation.VARIABLE:
            forms[index] = _Form(False, None)
        elif index not in known:
            forms[index] = _form(operation, [form_of(operand) for operand in operands], levels)
    *state, cash, survival, exercise, allowed = (form_of(index).varies for index in program.outputs[:-1])
    if any(state):
        raise OutOfShapeError("a state that follows the spots, such as a sum or an initial level still to be fixed")
    if survival or allowed or exercise or (cash and has_choice):
        raise OutOfShapeError("a right in a timeline whose amount moves with the spots")
    rising = np.array(sorted(level for level in levels if 0 < level < math.inf))
    return reference, rising[np.diff(rising, prepend=0.0) > 1e-12 * rising]


def tabulated(event: Event, states: Array, assets: int) -> CellTable:
    """`states` has a row for each that can come in."""
    if event.choice is Choice.GENERAL:
        raise OutOfShapeError("a script that uses V other than linearly or in one right")
    names = [each.name for each in event.state_in]
    fixed = {each.name: float(states[0, place]) for place, each in enumerate(event.state_in) if each.fixed_today}
    program = event.program.bound(fixed) if fixed else event.program
    extreme, levels = _cells(program, event.choice is not Choice.NONE)
    edges = np.concatenate([[0.0], levels, [2 * levels[-1] if len(levels) else 1.0]])
    probes, scales = edges[:-1] + np.outer([1 / 3, 2 / 3], np.diff(edges)), dict(extreme.scales if extreme else ())
    spots = [probes[:, None] / scales[asset] if asset in scales else 1.0 for asset in range(assets)]
    outputs = np.empty((len(program.outputs) - 1, 2, len(states), len(edges) - 1))
    values = program.evaluate(program.outputs[:-1], dict(zip(names, states.T[:, :, None], strict=True)), spots)
    for place, value in enumerate(values):
        outputs[place] = value
    slope = (outputs[-4, 1] - outputs[-4, 0]) / (probes[1] - probes[0])
    cash, survival, exercise, allowed = outputs[-4:, 0]
    rows: dict[tuple[float, ...], int] = {}
    successor = np.zeros(survival.shape, np.int64)
    # Rounding lets sums that were reached in different orders meet.
    reached = map(tuple, outputs[:-4, 0][:, survival != 0].T.tolist())
    successor[survival != 0] = [rows.setdefault(tuple(float(f"{x:.14g}") for x in each), len(rows)) for each in reached]
    if len(rows) > _MOST_STATES:
        raise OutOfShapeError(f"a timeline with more than {_MOST_STATES} states")
    outgoing = np.array(list(rows)).reshape(len(rows), len(event.state_out))
    return CellTable(extreme, levels, cash - slope * probes[0], slope, survival, exercise, allowed, successor, outgoing)
