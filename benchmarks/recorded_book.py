"""Plays a large book through the real dealer, slices and totals, with each cell's solve replaced by a recorded one."""

import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

from basketry.execution import Control, Resources, Round, Rounds, Runner, Task, together
from basketry.execution.rounds import Feed, completed_by
from basketry.execution.runner import Assignment
from basketry.portfolio import Portfolio, price_portfolio, pricing, slices
from basketry.portfolio.rows import Entry, Piece, Row
from basketry.portfolio.setting import Setting, check_portfolio
from benchmarks.recording import RESOURCES, RecordedRound, Recorder, seconds_of
from benchmarks.speed.made_up_book import repeated
from benchmarks.stand_ins import stand_in


class _Cell(NamedTuple):
    rounds: list[RecordedRound]
    entry: Entry | None


class _Trade(NamedTuple):
    forecast: float
    cells: list[_Cell]
    rest: Piece
    """After today's cell, with the layout that travels to the scenarios."""


def _recorded(setting: Setting, piece: Piece) -> _Trade:
    recorder = Recorder()
    row, cells, rest = Row(setting, piece), [], piece
    for column in piece.columns:
        completed_by(row.solve(range(column, column + 1), RESOURCES), recorder.run)
        recorder.run(Round([]))
        # A cell's own tasks seldom travel, so their arguments are not kept.
        bare = [[replace(task, arguments=task.arguments[:2]) for task in each.tasks] for each in recorder.rounds]
        rounds = [each._replace(tasks=tasks) for each, tasks in zip(recorder.rounds, bare, strict=True)]
        cells.append(_Cell(rounds, row.entries[column]))
        recorder, rest = Recorder(), row.rest or rest
    return _Trade(row.seconds, cells, rest)


class _PlayedRow(Row):
    """`spend` passes the time of its planning, and of its tasks where they run in place."""

    def __init__(self, trades: list[_Trade], spend: Callable[..., Any], setting: Setting, piece: Piece) -> None:
        self._recorded, self._spend, self._piece = trades[piece.number % len(trades)], spend, piece
        self.number, self.entries, self.seconds = piece.number, {}, self._recorded.forecast * (0 in piece.columns)

    def solve(self, columns: range, resources: Resources) -> Rounds[None]:
        yield from together(list(map(self._played, columns)))
        self._piece = self._piece._replace(base=self._recorded.rest.base)

    def _played(self, column: int) -> Rounds[None]:
        for each in self._recorded.cells[column].rounds:
            self._spend(each.planning + (each.reducing or 0))
            if each.tasks:
                yield Round([replace(task, function=self._spend) for task in each.tasks])
        self.entries[column] = self._recorded.cells[column].entry


class _Stopwatch:
    """Charges the caller's own CPU time to a cluster's clock, but not that of the play."""

    def __init__(self, charge: Callable[[float], None]) -> None:
        self._charge, self._started = charge, time.thread_time()

    def start(self) -> None:
        self._started = time.thread_time()

    def stop(self) -> None:
        self._charge(time.thread_time() - self._started)


class _PlayedFeed:
    """Works out at once what each slice will give and how long it will take, and sends a stand-in for it."""

    def __init__(self, feed: Feed, trades: list[_Trade], watch: _Stopwatch) -> None:
        self._feed, self._trades, self._watch = feed, trades, watch
        self._out: dict[int, tuple[Task, bytes]] = {}

    def take(self) -> Task | None:
        self._watch.start()
        task = self._feed.take()
        self._watch.stop()
        if task is None:
            return None
        spent = [0.0]
        row = partial(_PlayedRow, self._trades, lambda seconds, *_: spent.append(spent.pop() + seconds))
        with patch.multiple(slices, Row=row, time=SimpleNamespace(monotonic=lambda: spent[0])):
            output = pickle.dumps(task.function(*task.arguments))
        played = replace(task, function=stand_in, arguments=(spent[0], len(output), *task.arguments))
        self._out[id(played)] = task, output
        return played

    def give(self, task: Task, _: Any) -> None:
        self._watch.start()
        real, output = self._out.pop(id(task))
        self._feed.give(real, pickle.loads(output))
        self._watch.stop()

    def take_back(self, task: Task, is_suspect: bool) -> None:
        self._feed.take_back(self._out.pop(id(task))[0], is_suspect)


@dataclass
class _PlayingRunner:
    runner: Runner
    trades: list[_Trade]
    watch: _Stopwatch

    def resources(self) -> Resources:
        return self.runner.resources()

    def run(self, work: Round, assignment: Assignment) -> Any:
        self.watch.stop()
        feed = work.feed and _PlayedFeed(work.feed, self.trades, self.watch)
        self.runner.run(Round([replace(task, function=stand_in) for task in work.tasks], feed=feed), assignment)
        self.watch.start()
        return work.reduce([None] * len(work.tasks))


class RecordedBook:
    def __init__(self, book: dict[str, Any]) -> None:
        self._book, portfolio = book, Portfolio.model_validate(book)
        setting = check_portfolio(portfolio)
        pieces = [Piece(number, trade, range(setting.width)) for number, trade in enumerate(portfolio.trades)]
        self._trades = [_recorded(setting, piece) for piece in pieces]
        self.seconds = sum(seconds_of(cell.rounds) for trade in self._trades for cell in trade.cells)
        """Of one copy, on one core."""

    @property
    def prices(self) -> list[list[float]]:
        """By market, then trade."""
        rows = ([(cell.entry or trade.cells[0].entry).price for cell in trade.cells] for trade in self._trades)
        return list(map(list, zip(*rows, strict=True)))

    def portfolio(self, copies: int) -> Portfolio:
        return Portfolio.model_validate(repeated(self._book, copies))

    def play(
        self, portfolio: Portfolio, runner: Runner, wait: Callable[[float], None], charge: Callable[[float], None]
    ) -> None:
        """`wait` passes recorded time in the caller, and `charge` is told of the CPU time that the caller has used."""
        watch = _Stopwatch(charge)
        with patch.object(pricing, "Row", partial(_PlayedRow, self._trades, wait)):
            result = price_portfolio(portfolio, _PlayingRunner(runner, self._trades, watch), Control())
        watch.stop()
        if any(market.totals.failed for market in (result, *result.scenarios)):
            raise AssertionError("A cell has no result.")
