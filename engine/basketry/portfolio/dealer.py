"""Deals a portfolio out in slices as workers fall free, so that none waits for another.

Forecasts of Greeks can be out by tens of times, so the dealer goes by what cells of each kind have taken so far. It
deals the dearest first, which leaves short ones to fill the end, or the cheapest first when time will not do for all.
"""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count

from basketry.execution import Control, Resources, Task
from basketry.execution.packing import batch_seconds
from basketry.portfolio.request import Trade
from basketry.portfolio.rows import Entry, Piece
from basketry.portfolio.setting import Setting, named_assets
from basketry.portfolio.slices import MARGIN, Allowance, Headway, price_slice

_TYPICAL_SECONDS = 0.02
# What a slice costs the caller and the scheduler: drawing, pickling, sending and fetching it.
_DEALING_SECONDS = 0.003
_LEAST_PATIENCE = 0.5
# A cell that is spread is planned by the caller, one after another. It takes about this long without and with Greeks.
_PLANNING_SECONDS = (0.03, 0.5)
# A slice holds at most this many cells for each of its kind that has been timed.
_TRUST = 16

Recipient = Callable[[int, Mapping[int, Entry | None], int], None]
"""Takes a trade's number, its new entries by column, and the components that they took."""


def _kind_of(trade: Trade) -> Hashable:
    """Trades of a kind cost about the same. The contract is not yet checked, and must not make kinds without end."""
    terms = trade.contract
    traits = [terms.get("type") == name for name in ("option", "autocallable")]
    traits += [bool(terms.get(name)) for name in ("barrier", "average", "issuer_call")]
    traits += [terms.get("exercise", "european") == "european", trade.method is None]
    return *traits, min(len(named_assets(trade) or ()), 4)


@dataclass
class _Lane:
    """The waiting pieces of one kind of trade: those that begin with today's cell, or those past it."""

    pieces: deque[Piece] = field(default_factory=deque)
    waiting_cells: int = 0
    timed_cells: int = 0
    timed_seconds: float = 0.0
    slices: int = 0

    @property
    def cell_seconds(self) -> float:
        return max(self.timed_seconds / self.timed_cells, 1e-6) if self.timed_cells else _TYPICAL_SECONDS

    def note(self, cells: int, seconds: float) -> None:
        self.timed_cells += cells
        self.timed_seconds += seconds


class Dealer:
    """A `Feed`. What it leaves in the end are cells so large that they are better spread over the cluster."""

    def __init__(
        self, setting: Setting, trades: Sequence[Trade], resources: Resources, control: Control, recipient: Recipient
    ) -> None:
        self._setting, self._resources, self._control, self._recipient = setting, resources, control, recipient
        self._kinds = list(map(_kind_of, trades))
        self._lanes: defaultdict[Hashable, tuple[_Lane, _Lane]] = defaultdict(lambda: (_Lane(), _Lane()))
        self._large: list[tuple[float, int, Piece]] = []
        self._large_seconds = 0.0
        self._ever_large: set[tuple[int, int]] = set()
        self._arrivals = count()
        # Neighbours share their assets, and so the surfaces that a slice carries and the fits that a worker keeps.
        for number in sorted(range(len(trades)), key=lambda each: named_assets(trades[each]) or [], reverse=True):
            self.put(Piece(number, trades[number], range(setting.width)))

    def put(self, piece: Piece) -> None:
        """At the head of its lane."""
        self._lanes[self._kinds[piece.number]][piece.columns.start > 0].pieces.appendleft(piece)
        self._count(piece, 1)

    def take(self) -> Task | None:
        waiting, left = self._waiting_seconds(), self._control.seconds_left() or math.inf
        workers = self._resources.workers
        # Where many cells are large, it is quicker to give each a worker than to plan them all here.
        planning = _PLANNING_SECONDS[bool(self._setting.greeks)] * min(len(self._ever_large), workers)
        # The slices in hand at the deadline are lost, and a worker holds two.
        patience = max(min(max(waiting / workers, MARGIN**2 * planning), left / 4), _LEAST_PATIENCE)
        seconds, hurried = min(batch_seconds(waiting, workers, _DEALING_SECONDS), left / 8), waiting / workers > left
        lanes = [lane for pair in self._lanes.values() for lane in pair if lane.pieces]
        if self._large and self._large[0][0] <= patience and not (hurried and lanes):
            pieces, expected = self.large_pieces(1), patience / MARGIN
        elif lanes:
            untimed = [lane for lane in lanes if not lane.timed_cells]
            by_cost = (min if hurried else max)(lanes, key=lambda lane: lane.cell_seconds)
            pieces, expected = self._drawn(min(untimed, key=lambda lane: lane.slices, default=by_cost), seconds)
        else:
            return None
        setting = self._setting.narrowed([piece.trade for piece in pieces])
        arguments = (setting, pieces, self._resources, Allowance(1.5 * seconds, patience))
        return Task("trades", price_slice, arguments, expected, components=0)

    def give(self, task: Task, output: list[Headway]) -> None:
        pieces = task.arguments[1]
        for piece in reversed(pieces[len(output) :]):
            self.put(piece)
        for piece, headway in zip(pieces, output, strict=False):
            bases, scenarios = self._lanes[self._kinds[piece.number]]
            bases.note(0 in headway.entries, headway.base_seconds)
            scenarios.note(len(headway.entries) - (0 in headway.entries), headway.scenario_seconds)
            if headway.rest and headway.needs:
                self._set_aside(headway.rest, headway.needs)
            elif headway.rest:
                self.put(headway.rest)
            self._recipient(piece.number, headway.entries, headway.components)

    def take_back(self, task: Task, is_suspect: bool) -> None:
        for piece in reversed(task.arguments[1]):
            if is_suspect:
                self._set_aside(piece, math.inf)
            else:
                self.put(piece)

    def large_pieces(self, most: int) -> list[Piece]:
        """Hands over the cheapest, so that a time limit costs the fewest trades."""
        taken = [heapq.heappop(self._large) for _ in range(min(most, len(self._large)))]
        self._large_seconds -= sum(_least_seconds(piece, needs) for needs, _, piece in taken)
        return [piece for _, _, piece in taken]

    def _set_aside(self, piece: Piece, needs: float) -> None:
        heapq.heappush(self._large, (needs, next(self._arrivals), piece))
        self._large_seconds += _least_seconds(piece, needs)
        self._ever_large.add((piece.number, piece.columns.start))

    def _count(self, piece: Piece, sign: int) -> None:
        bases, scenarios = self._lanes[self._kinds[piece.number]]
        has_base = piece.columns.start == 0
        bases.waiting_cells += sign * has_base
        scenarios.waiting_cells += sign * (len(piece.columns) - has_base)

    def _waiting_seconds(self) -> float:
        lanes = (lane for pair in self._lanes.values() for lane in pair)
        return max(self._large_seconds, 0.0) + sum(lane.waiting_cells * lane.cell_seconds for lane in lanes)

    def _drawn(self, lane: _Lane, seconds: float) -> tuple[list[Piece], float]:
        """Pieces that should take about so long, and how long."""
        bases, scenarios = self._lanes[self._kinds[lane.pieces[0].number]]
        most = _TRUST * lane.timed_cells or min(lane.waiting_cells // (32 * self._resources.workers), _TRUST)
        pieces: list[Piece] = []
        expected, lane.slices = 0.0, lane.slices + 1
        while lane.pieces and (not pieces or (expected + lane.cell_seconds <= seconds and len(pieces) < most)):
            self._count(piece := lane.pieces.popleft(), -1)
            fitting = max(int((seconds - expected) / lane.cell_seconds), 1)
            if lane is scenarios and fitting < len(piece.columns):
                self.put(piece._replace(columns=piece.columns[fitting:]))
                piece = piece._replace(columns=piece.columns[:fitting])
            pieces.append(piece)
            expected += len(piece.columns) * scenarios.cell_seconds
            expected += (bases.cell_seconds - scenarios.cell_seconds) * (lane is bases)
        return pieces, min(expected, max(1.5 * seconds, lane.cell_seconds))


def _least_seconds(piece: Piece, needs: float) -> float:
    """Of a piece whose first cell was too large. Today's cell says little of the scenarios'."""
    cells = len(piece.columns) if piece.columns.start else 1
    return cells * needs / MARGIN**2 if math.isfinite(needs) else 0.0
