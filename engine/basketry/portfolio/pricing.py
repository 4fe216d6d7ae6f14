"""Prices a portfolio in two passes.

First the workers take the trades in slices: they check and plan each one, and price it on the spot if it is small.
Then the large trades run side by side, their grids and batches spread over shared rounds. A trade gives the same
digits either way, so the clock may decide how many trades a slice gets through.
"""

import math
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any, NamedTuple

from basketry.execution import (
    Control,
    Progress,
    Resources,
    Round,
    Rounds,
    Runner,
    Tally,
    Task,
    TimeLimitReached,
    checkpoint,
    together,
)
from basketry.execution.driver import Driver
from basketry.execution.inline import run_inline
from basketry.execution.interruption import interruptible
from basketry.execution.local_runner import LocalRunner, clock_stopped_while_compiling
from basketry.execution.threads import serial_blas
from basketry.portfolio.request import Portfolio, Trade
from basketry.portfolio.result import PortfolioResult, ScenarioResult
from basketry.portfolio.rows import Entry, Row, out_of_time
from basketry.portfolio.setting import Setting, check_portfolio
from basketry.portfolio.totals import cell_of, totals_of
from basketry.pricing import time_limit_of
from basketry.schema.refusal import Refusal
from basketry.schema.result import Result, Work
from basketry.schema.validation import validated

_LABEL = "portfolio"
_SMALL_SECONDS = 0.2
_PATIENCE_SECONDS = 1.0
_SLICE_SECONDS = 0.4
# The sizes of a worker's slices in one round. The last are small, so that the workers end together.
_SHARES = (5, 5, 3, 2, 1)
_FIRST_OFFER_PER_WORKER = 500
_SPARE_TRADES_PER_WORKER = 16
_TYPICAL_SECONDS = 0.02
_LARGE_TRADES_PER_WORKER = 4

Numbered = tuple[int, Trade]


class _SlicedTrade(NamedTuple):
    """What a slice made of one trade."""

    entries: list[Entry] | None
    """None for a large trade."""
    seconds: float
    components: int = 0


def _price_slice(
    setting: Setting, trades: Sequence[Numbered], resources: Resources, seconds: float
) -> list[_SlicedTrade]:
    """What became of as many of the leading trades as fit into `seconds`, and at least one."""
    outcomes, end = [], time.monotonic() + seconds
    for number, trade in trades:
        checkpoint()
        row = Row(setting, number, trade)
        finished = run_inline(row.solve(resources), _PATIENCE_SECONDS) if row.seconds < _SMALL_SECONDS else None
        outcomes.append(_SlicedTrade(row.entries(), 0.0, finished[1]) if finished else _SlicedTrade(None, row.seconds))
        if time.monotonic() > end:
            break
    return outcomes


def _dealt(trades: Sequence[Numbered], workers: int) -> list[list[Numbered]]:
    """Deals like cards, so that every slice has its share of each part of the book."""
    hands = range(workers * len(_SHARES))
    turns = [hand for deal in range(max(_SHARES)) for hand in hands if _SHARES[hand // workers] > deal]
    slices: list[list[Numbered]] = [[] for _ in hands]
    for hand, trade in zip(cycle(turns), trades):
        slices[hand].append(trade)
    return [each for each in slices if each]


class _Run:
    def __init__(self, portfolio: Portfolio, runner: Runner, control: Control) -> None:
        self.entries: dict[int, list[Entry]] = {}
        self.tally = Tally()
        with interruptible(control.check), clock_stopped_while_compiling(control):
            self._setting = check_portfolio(portfolio)
        self._trades = portfolio.trades
        self._runner = runner
        self._control = control
        self._resources = runner.resources()
        self._fraction = 0.0

    def run(self) -> None:
        large = self._drive(self._small_trades(), 1.0)
        # Cheapest first, so that a time limit costs the fewest trades.
        numbers = sorted(large, key=large.__getitem__)
        at_once = _LARGE_TRADES_PER_WORKER * self._resources.workers
        for start in range(0, len(numbers), at_once):
            self._large_trades(numbers[start : start + at_once])

    def _small_trades(self) -> Rounds[dict[int, float]]:
        """Returns the expected seconds of the trades that were too large, by number."""
        workers = self._resources.workers
        waiting, large, offer = deque(enumerate(self._trades)), {}, _FIRST_OFFER_PER_WORKER * workers
        while waiting:
            taken = [waiting.popleft() for _ in range(min(len(waiting), offer + workers * _SPARE_TRADES_PER_WORKER))]
            slices = _dealt(taken, workers)
            outputs = yield Round(list(map(self._task, slices)), progress=len(self.entries) / len(self._trades))
            # With more on offer than they get through, slices end by the clock, and so all at once.
            offer = 2 * sum(map(len, outputs))
            for trades, outcomes in zip(slices, outputs, strict=True):
                waiting.extendleft(reversed(trades[len(outcomes) :]))
                for (number, _), outcome in zip(trades, outcomes, strict=False):
                    self.tally.components += outcome.components
                    if outcome.entries is None:
                        large[number] = outcome.seconds
                    else:
                        self.entries[number] = outcome.entries
        return large

    def _task(self, trades: Sequence[Numbered]) -> Task:
        # A round that the deadline cuts is lost whole, so each takes about half of the time left at most.
        allowed = min(_SLICE_SECONDS, (self._control.seconds_left() or math.inf) / (2 * len(_SHARES)))
        expected = min(_SLICE_SECONDS, _TYPICAL_SECONDS * len(trades))
        return Task("trades", _price_slice, (self._setting, trades, self._resources, allowed), expected, components=0)

    def _large_trades(self, numbers: Sequence[int]) -> None:
        rows = [Row(self._setting, number, self._trades[number]) for number in numbers]
        done, share = len(self.entries) / len(self._trades), len(rows) / len(self._trades)
        seconds = sum(row.seconds for row in rows if math.isfinite(row.seconds))
        unfinished = []
        try:
            self._drive(together([row.solve(self._resources) for row in rows]), share, done, seconds)
        except Refusal as refusal:
            # Only the death of workers fails a whole round. Running the trades singly shows whose doing it was.
            if len(rows) == 1:
                rows[0].fail(refusal)
            unfinished = [row.number for row in rows if not row.is_done]
        finally:
            self.entries.update({row.number: row.entries() for row in rows})
        for number in unfinished:
            self._large_trades([number])

    def _drive(self, rounds: Rounds[Any], share: float, done: float = 0.0, seconds: float = 0.0) -> Any:
        """Runs rounds that make up `share` of the progress, beyond what is `done`."""

        def report(progress: Progress) -> None:
            self._fraction = max(self._fraction, min(done + share * progress.fraction, 0.99))
            if self._control.on_progress is not None:
                self._control.on_progress(Progress(self._fraction))

        control = replace(self._control, on_progress=report)
        return Driver(self._runner, control, _LABEL, expected_seconds=seconds, tally=self.tally).drive(rounds)


@serial_blas()
def price_portfolio(
    portfolio: Portfolio | Mapping[str, Any], runner: Runner | None = None, control: Control | None = None
) -> PortfolioResult:
    """Blocks until every cell has its result or its error; by default in this process, within `time_limit`.

    Raises `Refusal` if the market or a scenario is wrong, and `TimeLimitReached` if time runs out before any price.
    With a `control`, the deadline is the control's, and the portfolio's own is not read.
    """
    started = time.perf_counter()
    portfolio = validated(Portfolio, portfolio)
    run = _Run(portfolio, runner or LocalRunner(), control or Control.within(time_limit_of(portfolio.time_limit)))
    try:
        run.run()
    except TimeLimitReached:
        if not any(isinstance(entry, Result) for entries in run.entries.values() for entry in entries):
            raise
    width, tally = 1 + len(portfolio.scenarios), run.tally
    rows = [
        (trade, run.entries.get(number) or [out_of_time(number)] * width)
        for number, trade in enumerate(portfolio.trades)
    ]
    base = [cell_of(trade, entries[0]) for trade, entries in rows]
    scenarios = []
    for column, scenario in enumerate(portfolio.scenarios, 1):
        cells = [cell_of(trade, entries[column], entries[0]) for trade, entries in rows]
        scenarios.append(ScenarioResult(name=scenario.name, trades=cells, totals=totals_of(cells)))
    seconds = time.perf_counter() - started
    work = Work(components=tally.components, tasks=tally.tasks, workers=len(tally.workers), seconds=seconds)
    return PortfolioResult(trades=base, totals=totals_of(base), scenarios=scenarios, work=work)
