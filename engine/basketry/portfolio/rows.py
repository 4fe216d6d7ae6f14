"""One trade in the base market and in every scenario."""

import logging
import math
from collections.abc import Callable
from functools import partial

from basketry.execution import Estimate, Interrupted, Resources, Rounds, Solve, together
from basketry.methods.registry import method_named
from basketry.portfolio.isolation import Account, isolated
from basketry.portfolio.request import Trade
from basketry.portfolio.result import Fault
from basketry.portfolio.scenarios import shifted
from basketry.portfolio.setting import Setting
from basketry.pricing.choice import Candidate, first_choice
from basketry.pricing.reporting import result_of
from basketry.pricing.solving import completed, replayed, solved
from basketry.problem import Problem
from basketry.schema.refusal import Location, Refusal
from basketry.schema.result import Result

logger = logging.getLogger(__name__)

Entry = Result | Fault

_SCENARIOS_AT_ONCE = 64
# Where the base missed its tolerance, a fresh solve is not expected to beat this multiple of its error.
_SLACK = 2.0
_OUT_OF_TIME = "The time limit passed before this was priced. Raise time_limit, or leave it out of a job."


def fault_of(location: Location, failure: Exception) -> Fault:
    if isinstance(failure, Refusal):
        return Fault.model_validate(failure.detail() | {"loc": list(location)})
    logger.error("a trade failed unexpectedly", exc_info=failure)
    message = f"Pricing failed unexpectedly ({type(failure).__name__}). Name another method, and report this trade."
    return Fault(loc=list(location), msg=message, type="internal_error")


class Row:
    """The cells of one trade. Column 0 is the base market, and scenario k is column k + 1."""

    def __init__(self, setting: Setting, number: int, trade: Trade) -> None:
        self.number = number
        self.seconds = 0.0
        """The expected work on one thread."""
        self._setting, self._trade = setting, trade
        self._entries: dict[int, Entry] = {}
        self._begun: dict[int, tuple[Problem, Account]] = {}
        self._names: tuple[str, ...] = ()
        self._plan: tuple[Problem, Problem, Candidate] | None = None
        try:
            posed = setting.problem_of(trade)
            self._names, base = posed.model.names, posed.in_market(posed.model)
            first = first_choice(base)
            self._plan, self.seconds = (posed, base, first), first.seconds * self._width
        except Interrupted:
            raise
        except Exception as failure:
            self.fail(failure)

    @property
    def _width(self) -> int:
        return 1 + len(self._setting.scenarios)

    @property
    def is_done(self) -> bool:
        return len(self._entries) == self._width

    def solve(self, resources: Resources) -> Rounds[None]:
        if self._plan is None:
            return
        posed, base, first = self._plan
        estimate = yield from self._fill(0, base, lambda problem: solved(problem, resources, first))
        for start in range(1, self._width, _SCENARIOS_AT_ONCE):
            columns = range(start, min(start + _SCENARIOS_AT_ONCE, self._width))
            solver, afresh = partial(_from_base, base, estimate, resources), partial(solved, resources=resources)
            yield from together([self._fill_scenario(column, posed, solver, afresh) for column in columns])

    def fail(self, failure: Exception) -> None:
        """Every cell that is still open takes this failure."""
        self._entries = dict.fromkeys(range(self._width), self._fault(failure)) | self._entries

    def entries(self) -> list[Entry]:
        """A cell that time cut short has its best estimate so far, if there is one."""
        for column, (problem, account) in self._begun.items():
            if column not in self._entries and account.best is not None:
                self._record(column, problem, account.best, account, cut_short=True)
        return [self._entries.get(column) or out_of_time(self.number) for column in range(self._width)]

    def _fill_scenario(
        self, column: int, posed: Problem, solver: Callable[[Problem], Solve], afresh: Callable[[Problem], Solve]
    ) -> Rounds[None]:
        scenario = self._setting.scenarios[column - 1]
        try:
            later = posed if scenario.date is None else self._setting.problem_of(self._trade, scenario.date)
            problem = shifted(later, scenario)
        except Refusal as refusal:
            self._entries[column] = fault_of(("scenarios", column - 1), refusal)
            return
        if problem is posed:
            self._entries[column] = self._entries[0]
        else:
            yield from self._fill(column, problem.in_market(problem.model), solver if later is posed else afresh)

    def _fill(self, column: int, problem: Problem, solver: Callable[[Problem], Solve]) -> Rounds[Estimate | None]:
        account = Account()
        self._begun[column] = problem, account
        try:
            estimate = yield from isolated(solver(problem), account)
        except Interrupted:
            raise
        except Exception as failure:
            self._entries[column] = self._fault(failure)
            return None
        self._record(column, problem, estimate, account)
        del self._begun[column]
        return estimate

    def _record(
        self, column: int, problem: Problem, estimate: Estimate, account: Account, cut_short: bool = False
    ) -> None:
        try:
            self._entries[column] = result_of(problem, estimate, account.work(), cut_short)
        except Refusal as refusal:
            self._entries[column] = self._fault(refusal)

    def _fault(self, failure: Exception) -> Fault:
        """Moves a location from the trade's own price request into the portfolio."""
        location = failure.location if isinstance(failure, Refusal) else ()
        if location[:1] != ("market",):
            return fault_of(("trades", self.number, *location), failure)
        # A formula was located in the whole market already; anything else counts the trade's assets.
        if location[1:2] == ("assets",) and len(location) > 2 and location[-1] != "formula":
            asset = self._setting.model.names.index(self._names[int(location[2])])
            location = ("market", "assets", asset, *location[3:])
        return fault_of(location, failure)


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
