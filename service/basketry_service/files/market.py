"""Turns the market, surfaces, dividends and fixings sheets into a request's market."""

import datetime
from collections.abc import Iterator, Sequence
from typing import Any

from basketry_service.files.findings import FileError, Findings
from basketry_service.files.names import AssetNames
from basketry_service.files.sheet import Cell
from basketry_service.files.table import Origins, Record
from basketry_service.files.values import Kind, OfSpot, value_of

Json = dict[str, Any]

_ASSET_FIELDS = ("name", "spot", "volatility", "dividend_yield")
_QUANTO_COLUMNS = {"rate": "quanto_rate", "fx_volatility": "fx_volatility", "fx_correlation": "fx_correlation"}
_DAYS_IN = {"D": 1, "W": 7, "M": 365 / 12, "Y": 365}


def market_of(records: Sequence[Record], origins: Origins, findings: Findings) -> Json:
    records = [record for record in records if "name" in record.values]
    market: Json = {"assets": [record.pick(*_ASSET_FIELDS) for record in records]}
    for index, record in enumerate(records):
        location = ("market", "assets", index)
        origins |= {location: record.place} | record.origins(location, *_ASSET_FIELDS)
        quanto = {name: record.values[column] for name, column in _QUANTO_COLUMNS.items() if column in record.values}
        # Dashes in all three columns mean no quanto, and not one at a rate of zero.
        if any(quanto.values()):
            market["assets"][index]["quanto"] = quanto
            for name, column in _QUANTO_COLUMNS.items():
                if name in quanto:
                    origins[*location, "quanto", name] = record.cells[column].place
                elif record.is_whole:
                    findings.add(record.error(column, f"A quanto asset also needs '{column}'. Fill it in."))
        for name, value in record.pick("rate", "date", "day_count", "dividend_model").items():
            value = value.upper() if name == "day_count" else value
            if market.setdefault(name, value) != value:
                findings.add(record.error(name, f"A market has one {name}, and an earlier row gives {market[name]}."))
            origins.setdefault(("market", name), record.cells[name].place)
    return market


class AssetData:
    """Adds the sheets that describe single assets to a market, in place of what it held."""

    def __init__(self, market: Json, names: AssetNames, origins: Origins, findings: Findings) -> None:
        self.market, self.names, self.origins, self.findings = market, names, origins, findings

    def _by_asset(self, entries: Sequence[tuple[Cell, Any]]) -> Iterator[tuple[int, Json, list[Any]]]:
        """A name that the market lacks is refused, since a misspelling would silently drop that asset's data."""
        groups: dict[str, list[Any]] = {}
        unknown: dict[str, Cell] = {}
        for cell, entry in entries:
            if name := self.names.find(cell.text):
                groups.setdefault(name, []).append(entry)
            else:
                unknown.setdefault(cell.text, cell)
        for text, cell in unknown.items():
            self.findings.add(cell.error(f"The market has no asset {text[:60]!r}. Correct it, or remove its rows."))
        for index, asset in enumerate(self.market.get("assets", []) if groups else []):
            if isinstance(asset, dict) and str(asset.get("name")) in groups:
                yield index, asset, groups[asset["name"]]

    def _days_to(self, time: float | str) -> float:
        """Near enough to put times in order."""
        if not isinstance(time, str):
            return 365 * time
        if time[-1] in _DAYS_IN:
            return int(time[:-1]) * _DAYS_IN[time[-1]]
        try:
            today = datetime.date.fromisoformat(self.market["date"])
        except (KeyError, TypeError, ValueError):
            today = datetime.date.min  # The engine refuses dates in a market that has none.
        return (datetime.date.fromisoformat(time) - today).days

    def add_dividends(self, records: Sequence[Record]) -> None:
        for index, asset, rows in self._by_asset([(each.cells["asset"], each) for each in records if each.is_whole]):
            rows.sort(key=lambda record: self._days_to(record.values["ex_date"]))
            asset["dividends"] = []
            for number, record in enumerate(rows):
                dividend = {"time": record.values["ex_date"], "amount": 0.0, **record.pick("amount", "fraction")}
                if not record.pick("amount", "fraction"):
                    self.findings.add(record.error("amount", "A dividend needs an amount or a fraction. Fill one in."))
                elif dividend in asset["dividends"][-1:]:
                    self.findings.add(record.error("ex_date", "An earlier row gives the same dividend. Keep one."))
                asset["dividends"].append(dividend)
                location = ("market", "assets", index, "dividends", number)
                self.origins |= {location: record.place} | record.origins(location, "amount", "fraction")

    def add_fixings(self, records: Sequence[Record]) -> None:
        """A row has a date, and either an asset and its close or a close under each asset's name."""
        entries = []
        for record in (record for record in records if record.is_whole):
            columns = {name: heading for name, heading in record.grid.items() if name in record.values}
            if {"asset", "close"} <= record.values.keys():
                columns["close"] = record.cells["asset"]
            elif record.pick("asset", "close"):
                self.findings.add(FileError(f"{record.place}: A fixing needs an asset and a close. Fill both in."))
            entries += [(asset, (record, name)) for name, asset in columns.items()]
        for index, asset, closes in self._by_asset(entries):
            fixings = asset["fixings"] = {}
            self.origins["market", "assets", index, "fixings"] = closes[0][0].cells["date"].source
            for record, name in closes:
                date, close = record.values["date"], record.values[name]
                if fixings.setdefault(date, close) != close:
                    self.findings.add(
                        record.error(name, f"An earlier row gives {fixings[date]:g} for {date}. Keep one.")
                    )
                self.origins["market", "assets", index, "fixings", date] = record.cells[name].place

    def add_surfaces(self, records: Sequence[Record]) -> None:
        """A row has an asset and a maturity, and either one quote or a quote under each strike."""
        entries = []
        for record in (record for record in records if record.is_whole):
            with self.findings.collecting():
                entries += [(record.cells["asset"], (record, *quote)) for quote in _quotes_in(record)]
        for index, asset, quotes in self._by_asset(entries):
            with self.findings.collecting():
                self._add_surface(index, asset, quotes)

    def _add_surface(self, index: int, asset: Json, quotes: Sequence[tuple[Record, str, float | OfSpot]]) -> None:
        first, first_name, first_strike = quotes[0]
        had_volatility, asset["volatility"] = "volatility" in asset, 0.0  # Spares a failed surface a second complaint.
        is_relative = isinstance(first_strike, OfSpot)
        found: dict[tuple[float | str, float], tuple[float, Cell]] = {}
        for record, name, strike in quotes:
            if isinstance(strike, OfSpot) != is_relative:
                raise record.error(name, "One surface has both strikes and percentages of spot. Use one kind.")
            key = record.values["maturity"], strike.ratio if isinstance(strike, OfSpot) else strike
            earlier, cell = found.setdefault(key, (record.values[name], record.cells[name]))
            if earlier != record.values[name]:
                raise record.error(name, f"Row {cell.row} gives another quote for this maturity and strike. Keep one.")
        times = sorted(dict.fromkeys(time for time, _ in found), key=self._days_to)
        strikes = sorted({strike for _, strike in found})
        spot = 1.0 if is_relative else asset.get("spot")
        if isinstance(spot, int | float) and not strikes[0] / 2 <= spot <= 2 * strikes[-1]:
            span = f"The strikes run from {strikes[0]:g} to {strikes[-1]:g}, far from the spot of {spot:g}."
            raise first.error(first_name, f"{span} Write a percentage of spot with its sign, as in 90%.")
        location = ("market", "assets", index, "volatility")
        if had_volatility:
            self.findings.warnings.append(f"{first.place}: This surface replaces the volatility of {asset['name']}.")
        self.origins[location] = f"{first.cells['asset'].source}, {asset['name']}"
        values: list[list[float | None]] = [[None] * len(strikes) for _ in times]
        for (time, level), (quote, cell) in found.items():
            row, column = times.index(time), strikes.index(level)
            values[row][column] = quote
            self.origins[*location, "values", row, column] = cell.place
        axis = "moneyness" if is_relative else "strikes"
        asset["volatility"] = {"type": "implied", "times": times, axis: strikes, "values": values}


def _quotes_in(record: Record) -> Iterator[tuple[str, float | OfSpot]]:
    """The column and the strike of each quote."""
    for name, heading in record.grid.items():
        if name in record.values:
            yield name, value_of(heading, Kind.PRICES, record.notation)[0]
    if "volatility" in record.values:
        moneyness = [OfSpot(ratio) for ratio in record.pick("moneyness").values() if isinstance(ratio, float)]
        strikes = [*record.values.get("strike", []), *moneyness]
        if len(strikes) != 1:
            raise record.error("strike", "A quote needs one strike or one moneyness. Fill in exactly one.")
        yield "volatility", strikes[0]
