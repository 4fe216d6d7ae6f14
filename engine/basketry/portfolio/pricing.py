"""Prices a portfolio.

The workers take it in slices, and check, plan and price whole cells. A cell that is too large for that is spread over
the cluster, its grids and batches in rounds that it shares with others. A cell has the same digits either way, so the
clock may decide which way it goes.
"""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from basketry.execution import Control, Progress, Round, Runner, Tally, TimeLimitReached, together
from basketry.execution.driver import Driver
from basketry.execution.interruption import interruptible
from basketry.execution.local_runner import LocalRunner, clock_stopped_while_compiling
from basketry.execution.runner import Assignment
from basketry.execution.threads import serial_blas
from basketry.portfolio.dealer import Dealer
from basketry.portfolio.request import Portfolio
from basketry.portfolio.result import Cell, PortfolioResult, ScenarioResult
from basketry.portfolio.rows import Entry, Piece, Row, out_of_time, unmoved
from basketry.portfolio.setting import check_portfolio
from basketry.portfolio.totals import cell_of, totals_of
from basketry.pricing import time_limit_of
from basketry.schema.refusal import Refusal
from basketry.schema.result import Work
from basketry.schema.validation import validated

_LABEL = "portfolio"
_LARGE_PIECES_PER_WORKER = 4
_SCENARIOS_AT_ONCE = 64


class _Run:
    def __init__(self, portfolio: Portfolio, runner: Runner, control: Control) -> None:
        with interruptible(control.check), clock_stopped_while_compiling(control):
            self._setting = check_portfolio(portfolio)
        self._trades = portfolio.trades
        self._bases: dict[int, Entry] = {}
        self._columns: list[dict[int, Cell]] = [{} for _ in range(self._setting.width)]
        self.tally = Tally()
        self._runner, self._control, self._resources = runner, control, runner.resources()
        self._dealer = Dealer(self._setting, portfolio.trades, self._resources, control, self._enter)
        self._cells, self._cells_done, self._fraction = len(portfolio.trades) * self._setting.width, 0, 0.0

    def run(self) -> None:
        while True:
            self._runner.run(Round((), feed=self._dealer), Assignment(_LABEL, self._control, self.tally))
            if not (pieces := self._dealer.large_pieces(_LARGE_PIECES_PER_WORKER * self._resources.workers)):
                return
            self._spread(pieces)

    @property
    def has_a_price(self) -> bool:
        return any(cell.result for column in self._columns for cell in column.values())

    def cells(self, column: int) -> list[Cell]:
        made = self._columns[column]
        return [made.get(number) or cell_of(trade, out_of_time(number)) for number, trade in enumerate(self._trades)]

    def _enter(self, number: int, entries: Mapping[int, Entry | None], components: int = 0) -> None:
        """Cells are made as they come, while the workers are busy."""
        if base := entries.get(0):
            self._bases[number] = base
        trade, base = self._trades[number], self._bases.get(number)
        for column, given in entries.items():
            if entry := given or (base and unmoved(base, self._setting.scenario_greeks)):
                self._cells_done += number not in self._columns[column]
                self._columns[column][number] = cell_of(trade, entry, base if column else None)
        self.tally.components += components
        self._report(self._cells_done)

    def _report(self, cells: float) -> None:
        fraction = min(cells / self._cells, 0.99)
        if fraction > self._fraction and self._control.on_progress is not None:
            self._fraction = fraction
            self._control.on_progress(Progress(fraction))

    def _spread(self, pieces: Sequence[Piece]) -> None:
        """Prices the leading cells of each piece, and returns the rest to the dealer."""
        rows = [Row(self._setting, piece) for piece in pieces]
        leading = [row.open_columns[: _SCENARIOS_AT_ONCE if row.open_columns.start else 1] for row in rows]
        done, cells = self._cells_done, sum(map(len, leading))
        control = replace(self._control, on_progress=lambda progress: self._report(done + cells * progress.fraction))
        seconds = sum(row.seconds for row in rows if math.isfinite(row.seconds))
        solves = [row.solve(columns, self._resources) for row, columns in zip(rows, leading, strict=True)]
        died = False
        try:
            Driver(self._runner, control, _LABEL, expected_seconds=seconds, tally=self.tally).drive(together(solves))
        except Refusal as refusal:
            # Only the death of workers fails a whole round. Running the trades singly shows whose doing it was.
            died = True
            if len(rows) == 1:
                rows[0].fail(refusal, pieces[0].columns)
        except TimeLimitReached:
            for row in rows:
                row.cut_short()
            raise
        finally:
            for row in rows:
                self._enter(row.number, row.entries)
        for rest in filter(None, (row.rest for row in rows)):
            if died:
                self._spread([rest])
            else:
                self._dealer.put(rest)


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
        if not run.has_a_price:
            raise
    tally, base, scenarios = run.tally, run.cells(0), []
    for column, scenario in enumerate(portfolio.scenarios, 1):
        cells = run.cells(column)
        scenarios.append(ScenarioResult(name=scenario.name, trades=cells, totals=totals_of(cells)))
    seconds = time.perf_counter() - started
    work = Work(components=tally.components, tasks=tally.tasks, workers=len(tally.workers), seconds=seconds)
    return PortfolioResult(trades=base, totals=totals_of(base), scenarios=scenarios, work=work)
