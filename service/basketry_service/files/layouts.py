"""The columns of the trade, market and scenario files, and the parts of a portfolio that their rows become."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

from basketry.schema.refusal import Location
from basketry_service.files.names import AssetNames
from basketry_service.files.table import Kind, Layout, Origins, Record

MARKET = Layout(
    {
        "name": Kind.TEXT,
        "spot": Kind.AMOUNT,
        "volatility": Kind.RATIO,
        "dividend_yield": Kind.RATIO,
        "rate": Kind.RATIO,
        "date": Kind.DATE,
        "day_count": Kind.TEXT,
    },
    required=("name", "spot", "volatility"),
    aliases={"asset": "name", "ticker": "name", "vol": "volatility", "yield": "dividend_yield"},
    names_things=True,
)
TRADES = Layout(
    {
        "id": Kind.TEXT,
        "quantity": Kind.AMOUNT,
        "assets": Kind.TEXT,
        "right": Kind.WORD,
        "on": Kind.WORD,
        "weights": Kind.RATIOS,
        "strike": Kind.AMOUNT,
        "maturity": Kind.TIME,
        "exercise": Kind.SCHEDULE,
        "digital": Kind.AMOUNT,
        "barrier": Kind.WORD,
        "barrier_asset": Kind.TEXT,
        "barrier_level": Kind.AMOUNT,
        "rebate": Kind.AMOUNT,
        "payoff": Kind.TEXT,
        "script": Kind.TEXT,
        "tolerance": Kind.AMOUNT,
        "method": Kind.WORD,
    },
    required=("id",),
    aliases={"trade": "id", "tradeid": "id", "qty": "quantity", "asset": "assets", "expiry": "maturity"},
)
SCENARIOS = Layout(
    {
        "name": Kind.TEXT,
        "assets": Kind.TEXT,
        "spot_shift": Kind.RATIO,
        "volatility_shift": Kind.RATIO,
        "rate_shift": Kind.RATIO,
        "correlation_shift": Kind.RATIO,
    },
    required=("name",),
    aliases={"scenario": "name", "asset": "assets", "volshift": "volatility_shift"},
)

_ASSET_FIELDS = ("name", "spot", "volatility", "dividend_yield")
_CONTRACT_FIELDS = ("right", "on", "weights", "strike", "maturity", "exercise", "digital", "payoff")
_BARRIER_COLUMNS = {"kind": "barrier", "asset": "barrier_asset", "level": "barrier_level", "rebate": "rebate"}


def market_of(records: Sequence[Record], origins: Origins) -> dict[str, Any]:
    market: dict[str, Any] = {"assets": [record.pick(*_ASSET_FIELDS) for record in records]}
    for index, record in enumerate(records):
        origins |= record.origins(("market", "assets", index), *_ASSET_FIELDS)
        for name, value in record.pick("rate", "date", "day_count").items():
            value = value.upper() if name == "day_count" else value
            if market.setdefault(name, value) != value:
                raise record.cells[name].error(f"A market has one {name}, and an earlier row gives {market[name]}.")
            origins.setdefault(("market", name), record.cells[name].place)
    return market


def _barrier(record: Record, used: Sequence[str], assets: AssetNames) -> dict[str, Any]:
    barrier = {name: record.values[column] for name, column in _BARRIER_COLUMNS.items() if column in record.values}
    if "kind" in barrier:
        barrier["kind"] = barrier["kind"].replace("_and_", "_")
    if "asset" in barrier or (barrier and len(used) == 1):
        barrier["asset"] = assets.spelt(barrier.get("asset", used[0]))
    return barrier


def trade_of(record: Record, number: int, assets: AssetNames, origins: Origins) -> dict[str, Any]:
    values, location = record.values, ("trades", number)
    if "quantity" in record.cells and "quantity" not in values:
        raise record.cells["quantity"].error("This cell is empty. Fill it in, or remove the row.")
    trade = record.pick("id", "quantity", "tolerance")
    if "assets" in values:
        trade["assets"] = assets.listed(values["assets"])
    if "method" in values:
        trade["method"] = {"name": values["method"]}
    kind = "script" if "script" in values else "formula" if "payoff" in values else "option"
    contract = trade["contract"] = {"type": kind, **record.pick(*_CONTRACT_FIELDS)}
    if "script" in values:
        contract["source"] = values["script"]
    if barrier := _barrier(record, trade.get("assets") or assets.names, assets):
        contract["barrier"] = barrier
    origins[location] = record.place
    origins |= record.origins(location, "id", "quantity", "tolerance", "assets", "method")
    origins |= record.origins((*location, "contract"), *_CONTRACT_FIELDS)
    renamed = [(["source"], "script"), *((["barrier", name], column) for name, column in _BARRIER_COLUMNS.items())]
    for inner, column in renamed:
        if column in record.cells:
            origins[*location, "contract", *inner] = record.cells[column].place
    return trade


def scenarios_of(records: Sequence[Record], assets: AssetNames, origins: Origins) -> list[dict[str, Any]]:
    """Rows of one name make one scenario. A row moves the assets that it lists, or else all."""
    scenarios: dict[str, dict[str, Any]] = {}
    for record in records:
        name = record.values["name"]
        scenario = scenarios.setdefault(name, {"name": name})
        location = ("scenarios", list(scenarios).index(name))
        origins.setdefault(location, record.place)
        moved = assets.listed(record.values["assets"]) if "assets" in record.values else None
        for shift in record.pick("spot_shift", "volatility_shift", "rate_shift", "correlation_shift"):
            _add_shift(scenario, shift, record, moved)
            for part in _parts_of(scenario[shift]):
                origins.setdefault((*location, shift, *part), record.cells[shift].place)
    return list(scenarios.values())


def _parts_of(shift: float | dict[str, float] | list[Any]) -> list[Location]:
    """Each asset's or pair's part of a shift may come from another row."""
    keys = shift if isinstance(shift, dict) else range(len(shift)) if isinstance(shift, list) else ()
    return [(), *((key,) for key in keys)]


def _add_shift(scenario: dict[str, Any], shift: str, record: Record, moved: list[str] | None) -> None:
    amount, cell = record.values[shift], record.cells[shift]
    earlier = scenario.get(shift)
    if moved is None or shift == "rate_shift":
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
