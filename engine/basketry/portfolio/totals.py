"""Turns one market's results into positions, and adds them up."""

import math
from collections.abc import Sequence
from typing import Any

from basketry.portfolio.request import Trade
from basketry.portfolio.result import Cell, Fault, Totals
from basketry.schema.result import Result


def cell_of(trade: Trade, entry: Result | Fault, base: Result | Fault | None = None) -> Cell:
    if isinstance(entry, Fault):
        return Cell(id=trade.id, quantity=trade.quantity, error=entry)
    # Adding 0.0 turns -0.0 into 0.0.
    change = trade.quantity * (entry.price - base.price) + 0.0 if isinstance(base, Result) else None
    value = trade.quantity * entry.price + 0.0
    if not math.isfinite(value + (change or 0.0)):
        fault = Fault(loc=["trades"], msg="Quantity x price overflows. Use smaller units.", type="not_finite")
        return Cell(id=trade.id, quantity=trade.quantity, error=fault)
    return Cell(id=trade.id, quantity=trade.quantity, value=value, change=change, result=entry)


def _added(total: Any, value: Any, weight: float) -> Any:
    """Greeks nest as objects by name, and as lists of buckets with None for no quote."""
    if isinstance(value, float):
        return (total or 0.0) + weight * value
    if isinstance(value, dict):
        total = total or {}
        for name, each in value.items():
            total[name] = _added(total.get(name), each, weight)
        return total
    if isinstance(value, list):
        return [_added(part, each, weight) for part, each in zip(total or [None] * len(value), value, strict=True)]
    return None if value is None else _added(total, float(value), weight)


def totals_of(cells: Sequence[Cell]) -> Totals:
    priced = [(cell.quantity, cell.result) for cell in cells if cell.result is not None]
    greeks: dict[str, Any] = {}
    greek_errors: dict[str, Any] = {}
    for quantity, result in (each for each in priced if each[1].greeks):
        greeks = _added(greeks, result.greeks, quantity)
        greek_errors = _added(greek_errors, result.greek_errors, abs(quantity))
    whole = [name for name in greeks if all(name in result.greeks for _, result in priced)]
    # Trades share random numbers and kinds of bias, so their errors add in full and not in quadrature.
    errors = [abs(quantity) * result.error for quantity, result in priced if result.error is not None]
    changes = [cell.change for cell in cells if cell.change is not None]
    return Totals(
        value=math.fsum(cell.value or 0.0 for cell in cells),
        error=math.fsum(errors) if len(errors) == len(priced) else None,
        change=math.fsum(changes) if changes else None,
        converged=len(priced) == len(cells) and all(result.converged for _, result in priced),
        failed=len(cells) - len(priced),
        greeks={name: greeks[name] for name in whole},
        greek_errors={name: greek_errors[name] for name in whole},
    )
