"""The prices that the four papers print, beside ours for the same inputs."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.coverage.study import Body
from benchmarks.marks import price_here
from benchmarks.speed.principal_axes import benk_basket
from tests.support.fourier import paper_market
from tests.support.requests import market, option, request

Row = tuple[str, str, Body]

_REISINGER_CORRELATION = [
    [1.00, 0.79, 0.82, 0.91, 0.84],
    [0.79, 1.00, 0.73, 0.80, 0.76],
    [0.82, 0.73, 1.00, 0.77, 0.72],
    [0.91, 0.80, 0.77, 1.00, 0.90],
    [0.84, 0.76, 0.72, 0.90, 1.00],
]
_SMILE = "0.6*(1.2 - exp(-0.1*t)*exp(-0.001*(S*exp(0.05*t) - 100)^2))*exp(-0.05*sqrt(t))"


def reisinger_put(**more: Any) -> Body:
    """Reisinger and Wittum, Table 1."""
    place = market(5, 1.0, [0.518, 0.648, 0.623, 0.570, 0.530], correlation=_REISINGER_CORRELATION)
    return request(place, option("put", 1.0, weights=[0.381, 0.065, 0.057, 0.270, 0.227]), **more)


def _benk() -> Iterator[Row]:
    yield "Table I, call on five", "0.55111", benk_basket(5, "call", "european", 2e-6)
    yield "Table II, call on six", "0.63438", benk_basket(6, "call", "european", 2e-6)
    yield "Table V, American put on five", "0.33252", benk_basket(5, "put", "american", 1e-5)
    gmwb = json.loads((Path(__file__).parents[1] / "examples" / "gmwb.json").read_text())
    yield "Table VII, GMWB", "1.2618", {**gmwb, "tolerance": 5e-3, "time_limit": 600}


def _reisinger() -> Iterator[Row]:
    yield "Section 3.1, put on five", "0.175866", reisinger_put(tolerance=5e-7)
    for kept, printed in enumerate(["0.1806", "0.1796", "0.1777", "0.1764"], 1):
        method = {"name": "principal_axes", "components": kept, "order": 0}
        yield f"Table 3, n = {kept}", printed, reisinger_put(method=method, tolerance=1e-5)
    yield "Equation 31", "0.175972", reisinger_put(method={"name": "principal_axes", "order": 1}, tolerance=1e-5)


def _leentvaar() -> Iterator[Row]:
    def alike(size: int, contract: Body) -> Body:
        return request(market(size, 40.0, 0.2, 0.06, 0.04, 0.25), contract, tolerance=1e-5)

    def rainbow(size: int, on: str, tolerance: float, exercise: Any = "european") -> Body:
        return request(paper_market(size), option("put", on=on, exercise=exercise), tolerance=tolerance)

    dates = [date / 10 for date in range(1, 11)]
    yield "Table 1, geometric call on four", "2.165", alike(4, option(strike=40.0, on="geometric"))
    yield "Table 2, digital on five", "0.45", alike(5, option("put", 40.0, on="geometric", digital=1.0))
    yield "Table 3, put on six", "1.50", alike(6, option("put", 40.0))
    yield "Table 5, put on the maximum of four", "1.1146", rainbow(4, "max", 5e-4)
    yield "Table 5, of five", "0.8046", rainbow(5, "max", 5e-4)
    yield "Table 5, Bermudan, four", "1.841", rainbow(4, "max", 5e-3, dates)
    yield "Table 5, Bermudan, five", "1.378", rainbow(5, "max", 1e-2, dates)
    yield "Table 7, put on the minimum of six", "27.158", rainbow(6, "min", 2e-3)
    yield "Table 7, of seven", "26.203", rainbow(7, "min", 2e-3)


def _labart() -> Iterator[Row]:
    def smiling(dividend_yield: float) -> Body:
        return market(5, 100.0, {"type": "local", "formula": _SMILE}, 0.05, dividend_yield, 0.0)

    yield (
        "Figure 2, put on five",
        "2.0353",
        request(market(5, correlation=0.1), option("put", maturity=3.0), tolerance=1e-4),
    )
    yield "Figure 3, call on ten", "7.0207", request(market(10, correlation=0.2), option(), tolerance=1e-4)
    yield "Figure 5, put under a smile", "1.745899", request(smiling(0.0), option("put"), tolerance=0.01)
    yield "Figure 6, American", "6.30", request(smiling(0.1), option("put", exercise="american"), tolerance=0.03)


def papers() -> list[dict[str, Any]]:
    sources = {
        "Benk and Pflueger": _benk(),
        "Reisinger and Wittum": _reisinger(),
        "Leentvaar and Oosterlee": _leentvaar(),
        "Labart and Lelong": _labart(),
    }
    records = []
    for paper, rows in sources.items():
        for title, printed, body in rows:
            result = price_here(body)
            ours = {"price": result.price, "error": result.error, "method": result.method["name"]}
            records.append({"paper": paper, "title": title, "printed": printed, **ours})
    return records
