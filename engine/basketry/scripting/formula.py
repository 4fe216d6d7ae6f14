"""One formula: a payoff, a local volatility, a factor's drift, a driver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from basketry.numerics.arrays import Array
from basketry.schema.refusal import Location
from basketry.scripting.expressions import Apply, Expression, ExpressionParser, Name, Number, names_in
from basketry.scripting.graph import ExpressionGraph, Term
from basketry.scripting.operations import Operation, Values
from basketry.scripting.program import Program, Switch, Widths
from basketry.scripting.tokens import Position, Tokens, quoted, suggestion

TIME = "t"

_TIME_SAMPLES = 2001


@dataclass(frozen=True)
class Formula:
    """A checked formula."""

    source: str
    location: Location
    expression: Expression
    elapsed: float = 0.0
    """Years added to `t`."""

    @cached_property
    def program(self) -> Program:
        graph = ExpressionGraph(self.location)

        def look_up(name: Name) -> Term:
            offset = self.elapsed if name.text == TIME else 0.0
            return graph.apply(Operation.ADD, graph.variable(name.text), offset)

        return Program.of([graph.build(self.expression, look_up)], self.location)

    @cached_property
    def variables(self) -> frozenset[str]:
        """The names of the variables that it uses."""
        return self.program.variables_in(self.program.outputs)

    @cached_property
    def assets(self) -> tuple[int, ...]:
        """The indices of the assets that it uses, ascending."""
        return self.program.assets_in(self.program.outputs)

    @property
    def switches(self) -> tuple[Switch, ...]:
        """Its steps and kinks, in the order of `margins` and `widths`."""
        return self.program.switches

    def evaluate(
        self,
        values: Mapping[str, Values],
        spots: Sequence[Values] | Array = (),
        widths: Widths = (),
    ) -> Array:
        """A new array in the shape to which all `values` and `spots` broadcast, used or not.

        `spots` has an entry for each asset. `widths` smooth the switches, as `Program` describes.
        NaN or infinity in the result raises a refusal that names the operation at fault.
        """
        (result,) = self.program.evaluate(self.program.outputs, values, spots, widths)
        shapes = {np.shape(array) for array in (result, *values.values(), *spots)}
        return np.full(np.broadcast_shapes(*shapes), result)

    def margins(self, values: Mapping[str, Values], spots: Sequence[Values] | Array = ()) -> list[Array]:
        """For each switch, a signed distance that is zero where it switches."""
        return self.program.margins(values, spots)

    def switching_times(self, horizon: float, steps_only: bool = False) -> list[float]:
        """When a switch on the time alone flips: exact where its margin is linear in time, and otherwise close."""
        times, found = np.linspace(0.0, horizon, _TIME_SAMPLES), []
        margins = self.margins({**dict.fromkeys(self.variables, np.nan), "t": times}) if self.switches else []
        for switch, margin in zip(self.switches, margins, strict=True):
            if self.program.variables_in([switch.instruction]) == {"t"} and (switch.is_step or not steps_only):
                early, late = np.broadcast_to(margin, times.shape)[:-1], np.broadcast_to(margin, times.shape)[1:]
                cells = np.flatnonzero(((early > 0) != (late > 0)) & np.isfinite(early) & np.isfinite(late))
                found += (times[cells] + times[1] * early[cells] / (early[cells] - late[cells])).tolist()
        return found

    def plus(self, constant: float) -> "Formula":
        """This formula moved in parallel."""
        addition = (Number(float(constant)), Apply("+", 2, Position(1, 1)))
        return replace(self, expression=self.expression + addition)

    def aged(self, years: float) -> "Formula":
        """This formula with `t + years` in place of `t`."""
        return replace(self, elapsed=self.elapsed + float(years))


def parse_formula(source: str, *, location: Location, variables: Sequence[str], assets: Sequence[str] = ()) -> Formula:
    """Parses and checks a formula in the named `variables` and `assets`.

    A variable hides an asset of the same name, which `spot("...")` still reaches. Refusals carry
    `location`, the formula's place in the request, with a line and a column.
    """
    tokens = Tokens(source, location)
    indices = {name: index for index, name in enumerate(assets)}
    expression = ExpressionParser(tokens, indices, frozenset(variables)).parse()
    if tokens.next.kind != "end":
        raise tokens.unexpected("an operator or the end of the formula")
    for name in names_in(expression):
        if name.text not in variables:
            hint = suggestion(name.text, [*variables, *assets])
            raise tokens.refusal(name.position, f"unknown name {quoted(name.text)}{hint}")
    formula = Formula(source, location, expression)
    _ = formula.program  # Building it refuses a constant that is not finite.
    return formula
