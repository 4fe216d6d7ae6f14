"""A script as the methods see it: events at fixed times, with waits between them.

State runs forward and value runs backward. With `x` the state that comes into an event and `S`
the spots at its time,

    state going out    y = event.advance(S, x)
    value before it    event.value(V, S, x)

where `V` is the value just after the event: the discounted expectation, given the market now and
the state `y`, of the value before the next event. After the last event `V` is 0, and the price
is the value before the first, which is at time 0 and takes no state.

Spots are a sequence with an entry for each asset of the market, and state is a sequence in the
order of `state_in`. Entries are numbers or arrays that broadcast together. Results have the shape
of the inputs that they use (so `()` for a constant), and may be those very arrays.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

from basketry.numerics.arrays import Array
from basketry.scripting.operations import Values
from basketry.scripting.program import Program, Switch, Widths
from basketry.scripting.statements import VALUE

Arrays = Sequence[Values] | Array


class Choice(Enum):
    """How the value of what follows enters an event. `Terms` names the parts."""

    NONE = "none"
    """Linearly: `cash + survival * V`. Paths can be summed with no regression."""
    HOLDER = "holder"
    """`max(cash + survival * V, exercise)` where `allowed`, and linearly elsewhere."""
    ISSUER = "issuer"
    """The same with `min`."""
    GENERAL = "general"
    """In any other way, such as a condition on V or rights on both sides."""


class Terms(NamedTuple):
    """An event's backward map taken apart.

    Under `Choice.GENERAL`, `cash + survival * V` is the tangent at an estimate of V: applied to
    a path's realised value, it makes the estimate's decisions and pays the path's own cash.
    `survival` is whatever the script multiplies V by, and can be negative.
    """

    cash: Array
    survival: Array
    exercise: Array
    """What the contract is worth if the right is used; 0 where there is none."""
    allowed: Array
    """1 where there is a right and 0 elsewhere; in between on a ramp."""


class State(NamedTuple):
    """A variable that depends on the market and is read after a wait."""

    name: str
    levels: tuple[float, ...] | None = None
    """For a flag or a count: ascending values among which it always is, unless smoothed."""
    fixed_today: bool = False
    """It depends on today's spots alone, like a strike set at the start, so needs no axis."""


@dataclass(frozen=True)
class Event:
    """Everything that a script does between two waits.

    The variables of `program` are the names in `state_in` and "V".
    Its outputs are the state going out, then the four `Terms`, then the value.
    """

    time: float
    state_in: tuple[State, ...]
    state_out: tuple[State, ...]
    """The same as the next event's `state_in`."""
    choice: Choice
    program: Program
    lag: float = 0.0
    """Years until its cash is paid. The program has discounted it over these, so only rho needs to know."""

    def advance(self, spots: Arrays, state: Arrays, widths: Widths = ()) -> list[Array]:
        """The forward map: the state going out, in the order of `state_out`."""
        wanted = self.program.outputs[: len(self.state_out)]
        return self.program.evaluate(wanted, self._named(state, 0.0), spots, widths)

    def value(self, following: Values, spots: Arrays, state: Arrays, widths: Widths = ()) -> Array:
        """The backward map, from `following`, the value of all that follows at these points."""
        wanted = self.program.outputs[-1:]
        return self.program.evaluate(wanted, self._named(state, following), spots, widths)[0]

    def terms(self, spots: Arrays, state: Arrays, widths: Widths = (), *, estimate: Values = 0.0) -> Terms:
        """The backward map's parts. Only `Choice.GENERAL` reads the `estimate` of V."""
        wanted = self.program.outputs[len(self.state_out) : -1]
        return Terms(*self.program.evaluate(wanted, self._named(state, estimate), spots, widths))

    @property
    def switches(self) -> tuple[Switch, ...]:
        """The steps and kinks of both maps, in the order of `margins` and `widths`."""
        return self.program.switches

    def margins(self, following: Values, spots: Arrays, state: Arrays) -> list[Array]:
        """For each switch, a signed distance that is zero where it switches."""
        return self.program.margins(self._named(state, following), spots)

    @property
    def assets(self) -> tuple[int, ...]:
        """The indices of the assets that the event reads."""
        return self.program.assets_in(self.program.outputs)

    def _named(self, state: Arrays, following: Values) -> dict[str, Values]:
        names = (variable.name for variable in self.state_in)
        return {**dict(zip(names, state, strict=True)), VALUE: following}


@dataclass(frozen=True)
class Timeline:
    """Events in strictly increasing time. The first is at time 0, even if it does nothing.

    Constants and `t` are folded into the events. Variables that nothing reads, later events that
    do nothing and whatever follows an unconditional end are gone.
    """

    events: tuple[Event, ...]

    @property
    def maturity(self) -> float:
        return self.events[-1].time

    @property
    def times(self) -> tuple[float, ...]:
        return tuple(event.time for event in self.events)

    @property
    def assets(self) -> tuple[int, ...]:
        """The indices of the assets that any event reads."""
        return tuple(sorted({asset for event in self.events for asset in event.assets}))

    @property
    def choices(self) -> frozenset[Choice]:
        """The ways other than linear in which V enters; empty when nobody decides anything."""
        return frozenset(event.choice for event in self.events) - {Choice.NONE}

    def aged(self, years: float) -> "Timeline":
        """The same contract with its first wait shorter by `years`, which it must exceed."""
        first, *later = self.events
        if later and years >= later[0].time:
            raise ValueError(f"cannot age by {years} years past the event at {later[0].time}")
        return Timeline((first, *(replace(event, time=event.time - years) for event in later)))
