"""A straight-line program with several outputs, and its evaluation over NumPy arrays."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from basketry.execution import checkpoint
from basketry.numerics.arrays import Array
from basketry.schema.refusal import Location, Refusal
from basketry.scripting.graph import Node, Term, is_discrete, nodes_under
from basketry.scripting.operations import KINKS, ON_ARRAYS, STEPS, Operation, Values, smoothed
from basketry.scripting.tokens import Position, refusal_at

Widths = Sequence[Values]
Width = TypeVar("Width", bound=Values)

_DESCRIPTIONS = {
    Operation.ADD: "{:.6g} + {:.6g}",
    Operation.SUBTRACT: "{:.6g} - {:.6g}",
    Operation.MULTIPLY: "{:.6g} * {:.6g}",
    Operation.DIVIDE: "{:.6g} / {:.6g}",
    Operation.POWER: "({:.6g})^{:.6g}",
    Operation.EXP: "exp({:.6g})",
    Operation.LOG: "log({:.6g})",
    Operation.SQRT: "sqrt({:.6g})",
}


class Instruction(NamedTuple):
    """Computes one value from earlier ones, which `operands` names by their index."""

    operation: Operation
    operands: tuple[int, ...]
    position: Position
    source: str | float = 0
    """A variable's name, an asset's index or a number."""


class Switch(NamedTuple):
    """A place where the program is not smooth: a step (`<`, `>=`, ...) or a kink (min, max, abs).

    Its *margin* is the left operand less the right, and it switches where that changes sign.
    Comparisons among flags and counts are no switches, since nothing crosses them gradually.
    """

    instruction: int
    is_step: bool


@dataclass(frozen=True)
class Program:
    """Two programs are equal when they compute the same, wherever in a request they stood.

    `widths`, where a method takes them, has one entry for each of `switches`: the switch is
    averaged over margins within half that width of zero, so a step becomes a linear ramp and a
    condition blends its branches. A width of 0 leaves it sharp, as does passing no widths.
    """

    instructions: tuple[Instruction, ...]
    outputs: tuple[int, ...]
    switches: tuple[Switch, ...]
    location: Location = field(compare=False)

    @classmethod
    def of(cls, terms: Sequence[Term], location: Location) -> "Program":
        instructions: list[Instruction] = []
        switches: list[Switch] = []
        indices: dict[Term, int] = {}

        def index_of(term: Term) -> int:
            if term not in indices and not isinstance(term, Node):
                indices[term] = len(instructions)
                instructions.append(Instruction(Operation.NUMBER, (), Position(1, 1), term))
            return indices[term]

        for node in nodes_under(terms):
            checkpoint()
            operands = tuple(map(index_of, node.operands))
            indices[node] = len(instructions)
            instructions.append(Instruction(node.operation, operands, node.position, node.source))
            is_step = node.operation in STEPS
            if (is_step or node.operation in KINKS) and not all(map(is_discrete, node.operands)):
                switches.append(Switch(indices[node], is_step))
        outputs = tuple(map(index_of, terms))
        program = cls(tuple(instructions), outputs, tuple(switches), location)
        # What fails whatever the market does is refused now.
        if fixed := [indices[term] for term in terms if isinstance(term, Node) and not term.varies]:
            program.evaluate(fixed, {}, ())
        return program

    def schedule(self, wanted: Iterable[int]) -> list[tuple[int, list[int]]]:
        """The instructions that `wanted` needs, each with the values that it is last to read."""
        key = tuple(wanted)
        if key not in self._schedules:
            needed = set(key)
            backwards = []
            for index in range(max(needed, default=-1), -1, -1):
                if index in needed:
                    checkpoint()
                    last_read = set(self.instructions[index].operands) - needed
                    needed |= last_read
                    backwards.append((index, sorted(last_read)))
            self._schedules[key] = backwards[::-1]
        return self._schedules[key]

    @cached_property
    def _schedules(self) -> dict[tuple[int, ...], list[tuple[int, list[int]]]]:
        return {}

    def variables_in(self, wanted: Iterable[int]) -> frozenset[str]:
        return frozenset(map(str, self._sources(Operation.VARIABLE, wanted)))

    def assets_in(self, wanted: Iterable[int]) -> tuple[int, ...]:
        return tuple(sorted(map(int, self._sources(Operation.SPOT, wanted))))

    def _sources(self, operation: Operation, wanted: Iterable[int]) -> set[str | float]:
        if (key := (operation, tuple(wanted))) not in self._found:
            needed = (self.instructions[index] for index, _ in self.schedule(key[1]))
            self._found[key] = {step.source for step in needed if step.operation is operation}
        return self._found[key]

    @cached_property
    def _found(self) -> dict[tuple[Operation, tuple[int, ...]], set[str | float]]:
        return {}

    def bound(self, numbers: Mapping[str, float]) -> "Program":
        """With these variables replaced by numbers."""
        instructions = tuple(
            step._replace(operation=Operation.NUMBER, source=numbers[str(step.source)])
            if step.operation is Operation.VARIABLE and step.source in numbers
            else step
            for step in self.instructions
        )
        return replace(self, instructions=instructions)

    def evaluate(
        self,
        wanted: Sequence[int],
        values: Mapping[str, Values],
        spots: Sequence[Values] | Array,
        widths: Widths = (),
    ) -> list[Array]:
        """The values of the `wanted` instructions, each in the shape of the inputs that it uses.

        A result may be an input itself, so copy it before writing to it.
        """
        computed = self._run(self.schedule(wanted), values, spots, widths)
        results = [np.asarray(computed[index], dtype=np.float64) for index in wanted]
        for index, result in zip(wanted, results, strict=True):
            if not np.isfinite(result).all():
                raise self._blame(index, values, spots, widths)
        return results

    def margins(self, values: Mapping[str, Values], spots: Sequence[Values] | Array) -> list[Array]:
        """The margin of each switch. It may be NaN where a condition guards the switch."""
        pairs = [self.instructions[switch.instruction].operands for switch in self.switches]
        schedule = self.schedule(index for pair in pairs for index in pair)
        computed = self._run(schedule, values, spots, ())
        with np.errstate(all="ignore"):
            return [np.asarray(computed[left] - computed[right]) for left, right in pairs]

    def widths_by_instruction(self, widths: Sequence[Width]) -> dict[int, Width]:
        if len(widths) == 0:
            return {}
        pairs = zip(self.switches, widths, strict=True)
        return {switch.instruction: width for switch, width in pairs}

    def _run(
        self,
        schedule: Iterable[tuple[int, Sequence[int]]],
        values: Mapping[str, Values],
        spots: Sequence[Values] | Array,
        widths: Widths,
    ) -> dict[int, Values]:
        width_of = self.widths_by_instruction(widths)
        computed: dict[int, Values] = {}
        with np.errstate(all="ignore"):
            for index, last_read in schedule:
                checkpoint()
                operation, operands, _, source = self.instructions[index]
                arguments = [computed[operand] for operand in operands]
                if operation is Operation.NUMBER:
                    computed[index] = float(source)
                elif operation is Operation.VARIABLE:
                    computed[index] = values[str(source)]
                elif operation is Operation.SPOT:
                    computed[index] = spots[int(source)]
                elif index in width_of and np.any(width_of[index]):
                    computed[index] = smoothed(operation, arguments[0], arguments[1], width_of[index])
                else:
                    computed[index] = ON_ARRAYS[operation](*arguments)
                for operand in last_read:
                    del computed[operand]
        return computed

    def _blame(
        self,
        output: int,
        values: Mapping[str, Values],
        spots: Sequence[Values] | Array,
        widths: Widths,
    ) -> Refusal:
        """Follows the first bad point of `output` back to the operation that spoilt it."""
        schedule = self.schedule([output])
        result = np.asarray(self._run(schedule, values, spots, widths)[output])
        point = tuple(map(int, np.unravel_index(np.argmin(np.isfinite(result)), result.shape)))

        def at_point(array: Values) -> float:
            # An input of another shape is one that this output does not use.
            sizes = np.shape(array)
            place = (0,) * len(sizes) + point
            clipped = np.minimum(place[len(place) - len(sizes) :], np.subtract(sizes, 1))
            return float(np.asarray(array)[tuple(clipped)])

        inputs = {name: at_point(values[name]) for name in sorted(self.variables_in([output]))}
        computed = self._run(
            [(index, ()) for index, _ in schedule],
            inputs,
            [at_point(spot) for spot in spots],
            [at_point(width) for width in widths],
        )
        numbers = {index: float(value) for index, value in computed.items()}
        culprit = self._origin(output, numbers)
        operation, operands, position, _ = self.instructions[culprit]
        what = _DESCRIPTIONS.get(operation, "an input").format(*map(numbers.get, operands))
        outcome = "is not a number" if math.isnan(numbers[culprit]) else "is infinite"
        where = ", ".join(f"{name} = {value:.6g}" for name, value in list(inputs.items())[:6])
        return refusal_at(
            self.location,
            position,
            f"{what} {outcome}{f' (at {where})' if where else ''}; keep it finite with max, min or a condition",
        )

    def _origin(self, index: int, numbers: Mapping[int, float]) -> int:
        while True:
            operation, operands, _, _ = self.instructions[index]
            if operation is Operation.SELECT:
                operands = (operands[0], operands[1 if numbers[operands[0]] >= 0.5 else 2])
            spoilt = [operand for operand in operands if not math.isfinite(numbers[operand])]
            if not spoilt:
                return index
            index = spoilt[0]
