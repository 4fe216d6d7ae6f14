"""One trade in the base market and in every scenario."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from basketry.execution import Estimate, Interrupted, Resources, Rounds, Solve, together
from basketry.methods.registry import method_named
from basketry.portfolio.isolation import Account, isolated
from basketry.portfolio.request import Trade
from basketry.portfolio.result import Fault
from basketry.portfolio.scenarios import shifted
from basketry.portfolio.setting import Setting, named_assets
from basketry.pricing.choice import Candidate, first_choice
from basketry.pricing.reporting import result_of
from basketry.pricing.solving import completed, replayed, solved
from basketry.problem import Problem
from basketry.schema.refusal import Location, Refusal
from basketry.schema.result import Result

logger = logging.getLogger(__name__)

Entry = Result | Fault

# Where the base missed its tolerance, a fresh solve is not expected to beat this multiple of its error.
_SLACK = 2.0
_OUT_OF_TIME = "The time limit passed before this was priced. Raise time_limit, or leave it out of a job."


def fault_of(location: Location, failure: Exception) -> Fault:
    if isinstance(failure, Refusal):
        return Fault.model_validate(failure.detail() | {"loc": list(location)})
    logger.error("a trade failed unexpectedly", exc_info=failure)
    message = f"Pricing failed unexpectedly ({type(failure).__name__}). Name another method, and report this trade."
    return Fault(loc=list(location), msg=message, type="internal_error")


class Piece(NamedTuple):
    """Some of a trade's cells."""

    number: int
    trade: Trade
    columns: range
    base: Estimate | None = None
    """Today's, for scenarios to replay."""


class Row:
    """Prices a piece's cells."""

    def __init__(self, setting: Setting, piece: Piece) -> None:
        self.number = piece.number
        self.seconds = 0.0
        """The expected work of today's cell on one thread, if the piece has it."""
        self.entries: dict[int, Entry | None] = {}
        """By column. None stands for today's entry, in a scenario that moves nothing of the trade."""
        self._setting, self._piece = setting, piece
        self._begun: dict[int, tuple[Problem, Account]] = {}
        self._first: Candidate | None = None
        try:
            self._posed = setting.problem_of(piece.trade)
            self._base = self._posed.in_market(self._posed.model)
            if 0 in piece.columns:
                self._first = first_choice(self._base)
                self.seconds = self._first.seconds
        except Interrupted:
            raise
        except Exception as failure:
            self.fail(failure, piece.columns)

    @property
    def open_columns(self) -> range:
        """From the first cell that has no entry."""
        columns = self._piece.columns
        return range(next((each for each in columns if each not in self.entries), columns.stop), columns.stop)

    @property
    def rest(self) -> Piece | None:
        return self._piece._replace(columns=columns) if (columns := self.open_columns) else None

    def solve(self, columns: range, resources: Resources) -> Rounds[None]:
        """Today's cell alone, or scenarios side by side."""
        if 0 in columns:
            estimate = yield from self._fill(0, self._base, lambda problem: solved(problem, resources, self._first))
            self._piece = self._piece._replace(base=estimate and replace(estimate, greeks={}, statistics=None))
        else:
            yield from together([self._fill_scenario(column, resources) for column in columns])

    def fail(self, failure: Exception, columns: range) -> None:
        """Those of the cells that are still open take this failure."""
        self.entries = dict.fromkeys(columns, self._fault(failure)) | self.entries

    def cut_short(self) -> None:
        """Gives the cells under way their best estimates so far."""
        for column, (problem, account) in self._begun.items():
            if column not in self.entries and account.best is not None:
                self._record(column, problem, account.best, account, cut_short=True)

    def _fill_scenario(self, column: int, resources: Resources) -> Rounds[None]:
        scenario, posed = self._setting.scenarios[column - 1], self._posed
        try:
            later = posed if scenario.date is None else self._setting.problem_of(self._piece.trade, scenario.date)
            moved = shifted(later, scenario)
        except Refusal as refusal:
            self.entries[column] = fault_of(("scenarios", column - 1), refusal)
            return
        if moved is posed:
            self.entries[column] = None
            return
        problem = replace(moved, greeks=self._setting.scenario_greeks).in_market(moved.model)
        estimate = self._piece.base if later is posed else None
        yield from self._fill(column, problem, partial(_from_base, self._base, estimate, resources))

    def _fill(self, column: int, problem: Problem, solver: Callable[[Problem], Solve]) -> Rounds[Estimate | None]:
        account = Account()
        self._begun[column] = problem, account
        try:
            estimate = yield from isolated(solver(problem), account)
        except Interrupted:
            raise
        except Exception as failure:
            self.entries[column] = self._fault(failure)
            return None
        self._record(column, problem, estimate, account)
        del self._begun[column]
        return estimate

    def _record(
        self, column: int, problem: Problem, estimate: Estimate, account: Account, cut_short: bool = False
    ) -> None:
        try:
            self.entries[column] = result_of(problem, estimate, account.work(), cut_short)
        except Refusal as refusal:
            self.entries[column] = self._fault(refusal)

    def _fault(self, failure: Exception) -> Fault:
        """Moves a location from the trade's own price request into the portfolio."""
        location = failure.location if isinstance(failure, Refusal) else ()
        if location[:1] != ("market",):
            return fault_of(("trades", self.number, *location), failure)
        # A formula was located in the whole market already; anything else counts the trade's assets.
        if location[1:2] == ("assets",) and len(location) > 2 and location[-1] != "formula":
            names = self._setting.names
            asset = names.index((named_assets(self._piece.trade) or names)[int(location[2])])
            location = ("market", "assets", asset, *location[3:])
        return fault_of(location, failure)


def unmoved(base: Entry, greeks: frozenset[str]) -> Entry:
    """Today's entry, as that of a scenario with these Greeks."""
    if isinstance(base, Fault) or greeks >= base.greeks.keys():
        return base
    parts = {"greeks": base.greeks, "greek_errors": base.greek_errors}
    kept = {field: {name: each for name, each in part.items() if name in greeks} for field, part in parts.items()}
    return base.model_copy(update=kept)


def out_of_time(number: int) -> Fault:
    return Fault(loc=["trades", number], msg=_OUT_OF_TIME, type="time_limit")


def _from_base(base: Problem, estimate: Estimate | None, resources: Resources, problem: Problem) -> Solve:
    """Replays the base's grids or random numbers, so that differences are smooth, unless they no longer serve."""
    if estimate is not None and _can_replay(base, estimate, problem):
        replay = yield from replayed(problem, estimate, resources)
        reach = problem.tolerance if estimate.meets(base.tolerance) else _SLACK * (estimate.error or math.inf)
        if problem.pinned or replay.meets(reach) or math.isinf(reach):
            return (yield from completed(problem, replay, resources))
    return (yield from solved(problem, resources))


def _can_replay(base: Problem, estimate: Estimate, problem: Problem) -> bool:
    if base.is_settled or problem.is_settled or base.barrier != problem.barrier:
        return False
    return method_named(estimate.settings["name"]).objection(problem) is None
