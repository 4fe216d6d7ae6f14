"""Recognises a timeline that pays one call, put or digital on a weighted sum of fixings, and sure cash besides.

The events' programs are run on linear forms: vectors with a weight for the number 1, for the option, for the value of
what follows, and for each fixing. Any operation that leaves such forms ends the search.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from basketry.numerics.arrays import Array, Integers
from basketry.problem import Problem, Script
from basketry.scripting import Choice, Event
from basketry.scripting.operations import KINKS, ON_ARRAYS, STEPS, Operation
from basketry.scripting.statements import VALUE

MOST_FIXINGS = 2000
_ONE, _OPTION, _FOLLOWING, _FIRST_FIXING = range(4)
Form = float | Array


class Average(NamedTuple):
    """The option gains `constant` plus the sum of the weighted fixings."""

    assets: Integers
    times: Array
    weights: Array
    constant: float
    is_digital: bool
    units: float
    """What the payment of one unit of the option is worth today, with its sign."""
    paid: float
    """When."""
    cash: float
    """The value today of all else."""


class _NoAverageError(Exception):
    pass


class _Reader:
    def __init__(self, size: int) -> None:
        self.size = size
        self.gain: Array | None = None
        self.is_digital = False

    def unit(self, place: int, weight: float = 1.0) -> Array:
        form = np.zeros(self.size)
        form[place] = weight
        return form

    def vector(self, form: Form) -> Array:
        return self.unit(_ONE, form) if isinstance(form, float) else form

    def run(self, event: Event, variables: dict[str, Form], spots: dict[int, Form]) -> list[Form]:
        """The state going out, then the value."""
        program, forms = event.program, dict[int, Form]()
        wanted = (*program.outputs[: len(event.state_out)], program.outputs[-1])
        for index, _ in program.schedule(wanted):
            operation, operands, _, source = program.instructions[index]
            if operation is Operation.NUMBER:
                forms[index] = float(source)
            elif operation is Operation.VARIABLE:
                forms[index] = variables[str(source)]
            elif operation is Operation.SPOT:
                forms[index] = spots[int(source)]
            else:
                forms[index] = self._applied(operation, [forms[operand] for operand in operands])
        return [forms[index] for index in wanted]

    def _applied(self, operation: Operation, forms: list[Form]) -> Form:
        known, left, right = [isinstance(form, float) for form in forms], forms[0], forms[-1]
        if all(known):
            return float(ON_ARRAYS[operation](*forms))
        if operation in (Operation.ADD, Operation.SUBTRACT):
            return ON_ARRAYS[operation](self.vector(left), self.vector(right))
        if (operation is Operation.MULTIPLY and any(known)) or (operation is Operation.DIVIDE and known[1]):
            return ON_ARRAYS[operation](left, right)
        if operation is Operation.SELECT and known[0]:
            return forms[1] if left else right
        if operation is Operation.SELECT and known[1] and known[2]:
            return self.vector(right) + left * (forms[1] - right)
        if operation in STEPS:
            return self._option(self.vector(left) - self.vector(right), is_digital=True)
        if operation in KINKS and any(known):
            bound, level = map(self.vector, forms if known[0] else forms[::-1])
            side = 1.0 if operation is Operation.MAX else -1.0
            return bound + side * self._option(side * (level - bound), is_digital=False)
        raise _NoAverageError

    def _option(self, gain: Array, is_digital: bool) -> Array:
        if self.gain is not None or gain[_OPTION] or gain[_FOLLOWING]:
            raise _NoAverageError
        self.gain, self.is_digital = gain, is_digital
        return self.unit(_OPTION)


def _read(problem: Problem, events: tuple[Event, ...]) -> Average:
    model, read = problem.model, [event.assets for event in events]
    fixings = [(asset, event.time) for event, assets in zip(events[1:], read[1:], strict=True) for asset in assets]
    if len(fixings) > MOST_FIXINGS:
        raise _NoAverageError
    reader, places = _Reader(_FIRST_FIXING + len(fixings)), iter(range(_FIRST_FIXING, _FIRST_FIXING + len(fixings)))
    following, state = reader.unit(_FOLLOWING), list[Form]()
    survival, cash, payments = 1.0, 0.0, []
    for event, assets in zip(events, read, strict=True):
        spots: dict[int, Form] = {
            asset: reader.unit(next(places)) if event.time else float(model.spots[asset]) for asset in assets
        }
        variables = {each.name: form for each, form in zip(event.state_in, state, strict=True)}
        *state, value = reader.run(event, {**variables, VALUE: following}, spots)
        if value is not following:
            value, worth = reader.vector(value), survival * float(model.discount(event.time))
            if value[_FIRST_FIXING:].any():
                raise _NoAverageError
            payments += [(worth * value[_OPTION], event.time + event.lag)] if value[_OPTION] else []
            cash, survival = cash + worth * value[_ONE], survival * value[_FOLLOWING]
    gain = reader.gain
    if gain is None or len(payments) != 1 or not np.isfinite([*gain, cash, *payments[0]]).all():
        raise _NoAverageError
    used = np.flatnonzero(gain[_FIRST_FIXING:])
    if not len(used) or (payments[0][0] < 0 and not reader.is_digital):
        raise _NoAverageError
    held, times = np.array(fixings)[used].T
    weights = gain[_FIRST_FIXING:][used]
    return Average(held.astype(np.int64), times, weights, gain[_ONE], reader.is_digital, *payments[0], cash)


@lru_cache(maxsize=4)
def average_in(problem: Problem) -> Average | None:
    assert isinstance(problem.product, Script)
    events = problem.product.timeline.events
    if any(event.choice is not Choice.NONE for event in events):
        return None
    try:
        with np.errstate(all="ignore"):
            return _read(problem, events)
    except _NoAverageError:
        return None
