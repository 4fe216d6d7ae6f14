"""A worker's side of a portfolio: it checks, plans and prices whole cells, for as long as its slice lasts."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from basketry.execution import Resources, checkpoint
from basketry.execution.inline import run_inline
from basketry.portfolio.rows import Entry, Piece, Row
from basketry.portfolio.setting import Setting

# A cell is begun if its forecast is this many times within the patience, and after an overrun if the patience has
# grown by the square. So the work that overruns waste is a fraction of the work that is kept.
MARGIN = 2.0


class Allowance(NamedTuple):
    seconds: float
    """On the clock. No cell but the first is begun after that."""
    patience: float
    """The planned seconds that one cell may take."""


@dataclass
class Headway:
    """What a slice made of one piece."""

    entries: dict[int, Entry | None]
    rest: Piece | None
    base_seconds: float = 0.0
    scenario_seconds: float = 0.0
    components: int = 0
    needs: float = 0.0
    """The patience worth giving the first cell of the rest, if it was too large."""


def price_slice(setting: Setting, pieces: Sequence[Piece], resources: Resources, allowed: Allowance) -> list[Headway]:
    """For as many of the leading pieces as the time allows. A cell has the same digits wherever it is priced."""
    outcomes, end = [], time.monotonic() + allowed.seconds
    for piece in pieces:
        outcomes.append(_price_piece(setting, piece, resources, end, allowed.patience))
        if time.monotonic() > end:
            break
    return outcomes


def _price_piece(setting: Setting, piece: Piece, resources: Resources, end: float, patience: float) -> Headway:
    checkpoint()
    started, row, headway = time.monotonic(), Row(setting, piece), Headway({}, None)
    for column in row.open_columns:
        if column == 0 and MARGIN * row.seconds > patience:
            headway.needs = MARGIN * row.seconds
            break
        if (finished := run_inline(row.solve(range(column, column + 1), resources), patience)) is None:
            headway.needs = MARGIN**2 * patience
            break
        headway.components += finished[1]
        now = time.monotonic()
        if column == 0:
            headway.base_seconds = now - started
        headway.scenario_seconds = now - started - headway.base_seconds
        if now > end:
            break
    headway.entries, headway.rest = row.entries, row.rest
    return headway
