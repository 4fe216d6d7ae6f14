"""Turns the rows of a scenarios sheet into a portfolio's scenarios."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

from basketry.schema.refusal import Location
from basketry_service.files.findings import Findings
from basketry_service.files.names import AssetNames
from basketry_service.files.table import Origins, Record

_MOVES = ("spot_shift", "volatility_shift", "rate_shift", "correlation_shift", "dividend_shift", "date")


def scenarios_of(
    records: Sequence[Record], assets: AssetNames, origins: Origins, findings: Findings
) -> list[dict[str, Any]]:
    """Rows of one name make one scenario. A row moves the assets that it lists, or else all."""
    scenarios: dict[str, dict[str, Any]] = {}
    for record in (record for record in records if record.is_whole):
        name = record.values["name"]
        scenario = scenarios.setdefault(name, {"name": name})
        location = ("scenarios", list(scenarios).index(name))
        origins.setdefault(location, record.place)
        moved = assets.listed(record.values["assets"]) if "assets" in record.values else None
        for shift in record.pick(*_MOVES):
            with findings.collecting():
                _add_shift(scenario, shift, record, moved)
            for part in _parts_of(scenario.get(shift, 0.0)):
                origins.setdefault((*location, shift, *part), record.cells[shift].place)
    return list(scenarios.values())


def _parts_of(shift: float | dict[str, float] | list[Any]) -> list[Location]:
    """Each asset's or pair's part of a shift may come from another row."""
    keys = shift if isinstance(shift, dict) else range(len(shift)) if isinstance(shift, list) else ()
    return [(), *((key,) for key in keys)]


def _add_shift(scenario: dict[str, Any], shift: str, record: Record, moved: list[str] | None) -> None:
    amount, cell = record.values[shift], record.cells[shift]
    earlier = scenario.get(shift)
    if isinstance(amount, list):
        raise cell.error("A shift is one number. Give each asset a row of its own.")
    if shift in ("rate_shift", "date"):
        if scenario.setdefault(shift, amount) != amount:
            raise cell.error(f"An earlier row of this scenario gives another {shift}. Keep one.")
    elif moved is None:
        if earlier not in (None, amount):
            raise cell.error("An earlier row of this scenario gives another shift. Keep one, or list the assets.")
        scenario[shift] = amount
    elif isinstance(earlier, float) or (isinstance(earlier, dict) and earlier.keys() & set(moved)):
        raise cell.error("An earlier row of this scenario already moves these assets. Keep one.")
    elif shift != "correlation_shift":
        scenario[shift] = (earlier or {}) | dict.fromkeys(moved, amount)
    elif len(moved) < 2:
        raise cell.error("A correlation belongs to a pair. List two or more assets, or none for all.")
    else:
        scenario[shift] = (earlier or []) + [[*pair, amount] for pair in combinations(moved, 2)]
