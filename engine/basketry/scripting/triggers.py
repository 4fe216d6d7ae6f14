"""Recognises a comparison of the worst or best of some spots with a number, so that any script gets a fast path."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from basketry.scripting.graph import ExpressionGraph, Term
from basketry.scripting.operations import STEPS, Operation
from basketry.scripting.program import Program


class Extreme(NamedTuple):
    """The least (side -1) or greatest (side 1) of scale x spot over some assets. One asset alone has side 0."""

    side: int
    scales: tuple[tuple[int, float], ...]
    """Each asset with its positive scale, by rising asset."""


class Trigger(NamedTuple):
    """A comparison of an extreme with a positive level."""

    extreme: Extreme
    level: float
    holds_above: bool
    """The instruction is 1 above the level, and 0 below it; or else the reverse."""
    holds_at: bool
    """Whether it is 1 exactly at the level."""

    @property
    def log_levels(self) -> dict[int, float]:
        """The log spot at which each asset reaches the level."""
        return {asset: math.log(self.level / scale) for asset, scale in self.extreme.scales}

    @property
    def holds_if_any(self) -> bool:
        """Whether one asset beyond its level is enough; else all must be."""
        return self.extreme.side != (-1 if self.holds_above else 1)


def extremes(program: Program) -> dict[int, Extreme]:
    """By instruction, for those that compute one."""
    found: dict[int, Extreme] = {}
    for index, (operation, operands, _, source) in enumerate(program.instructions):
        if operation is Operation.SPOT:
            found[index] = Extreme(0, ((int(source), 1.0),))
        elif operation in (Operation.MULTIPLY, Operation.DIVIDE):
            left, right = operands if operation is Operation.DIVIDE or operands[0] in found else operands[::-1]
            if left in found and (number := constant(program, right) or 0.0) > 0:
                factor = number if operation is Operation.MULTIPLY else 1 / number
                found[index] = found[left]._replace(scales=tuple((a, s * factor) for a, s in found[left].scales))
        elif operation in (Operation.MIN, Operation.MAX) and all(operand in found for operand in operands):
            side, parts = 1 if operation is Operation.MAX else -1, [found[operand] for operand in operands]
            scales = sorted(pair for part in parts for pair in part.scales)
            if all(part.side in (0, side) for part in parts) and len(dict(scales)) == len(scales):
                found[index] = Extreme(side, tuple(scales))
    return found


def triggers(program: Program) -> dict[int, Trigger]:
    """By instruction."""
    known, found = extremes(program), {}
    for index, (operation, operands, _, _) in enumerate(program.instructions):
        if operation in STEPS:
            left, right = operands if operands[0] in known else operands[::-1]
            if left in known and (level := constant(program, right) or 0.0) > 0:
                found[index] = Trigger(known[left], level, left == operands[0], operation is Operation.AT_LEAST)
    return found


def constant(program: Program, index: int) -> float | None:
    instruction = program.instructions[index]
    return float(instruction.source) if instruction.operation is Operation.NUMBER else None


def folded(program: Program, forced: Mapping[int, float]) -> list[Term]:
    """The outputs if these instructions had these values, with constants folded."""
    graph, terms = ExpressionGraph(program.location), list[Term]()
    for index, (operation, operands, _, source) in enumerate(program.instructions):
        if index in forced or operation is Operation.NUMBER:
            terms.append(forced[index] if index in forced else float(source))
        elif operation in (Operation.SPOT, Operation.VARIABLE):
            terms.append(graph.spot(int(source)) if operation is Operation.SPOT else graph.variable(str(source)))
        else:
            terms.append(graph.apply(operation, *(terms[operand] for operand in operands)))
    return [terms[output] for output in program.outputs]
