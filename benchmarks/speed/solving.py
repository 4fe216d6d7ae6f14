"""What a solve costs, in prices of the request at its answer."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from basketry.execution import Control
from basketry.execution.local_runner import LocalRunner
from basketry.inversion import run_solve
from basketry.inversion.unknown import Unknown
from basketry.schema.solve import SolveRequest
from benchmarks.marks import Mark, price_here, timed_in_turn
from benchmarks.speed.notes import PHOENIX
from benchmarks.speed.trades import Body, skewed, stocks


class Search(NamedTuple):
    """The request holds the first guess."""

    market: Body
    contract: Body
    path: str
    answer: float
    most_prices: int = 5


_PUT = {"type": "option", "right": "put", "strike": 100.0, "maturity": 1}
_AMERICAN, _VOLATILITY = _PUT | {"exercise": "american"}, "market.assets.0.volatility"
_PAYER = stocks(1) | {"assets": [stocks(1)["assets"][0] | {"dividends": [{"time": 0.4, "amount": 3}]}]}
_KNOCK_OUT = _AMERICAN | {"barrier": {"kind": "up_out", "asset": "A0", "level": 120.0}}
_CALLABLE = PHOENIX | {"autocall": None, "issuer_call": [1, 2]}

SEARCHES = {
    "The volatility of a European put": Search(stocks(1), _PUT, _VOLATILITY, 0.27),
    "The volatility of an American put with a cash dividend": Search(_PAYER, _AMERICAN, _VOLATILITY, 0.27),
    "The correlation of a put on the worst of 3": Search(stocks(3), _PUT | {"on": "min"}, "market.correlation", 0.4),
    "The strike of an American put on 30 assets": Search(stocks(30), _AMERICAN, "contract.strike", 108),
    "The barrier of an American put": Search(stocks(1), _KNOCK_OUT, "contract.barrier.level", 113),
    "The knock-in level of a note on 3 assets": Search(stocks(3), PHOENIX, "contract.knock_in.level", 0.68),
    "A volatility of that note, where two values may fit": Search(stocks(3), PHOENIX, _VOLATILITY, 0.27),
    "The coupon of a note that its issuer may call": Search(stocks(2), _CALLABLE, "contract.coupon", 0.027),
    "The coupon of a note on 3 assets": Search(stocks(3), PHOENIX, "contract.coupon", 0.027, 2),
    "The same under local volatility": Search(stocks(3, skewed), PHOENIX, "contract.coupon", 0.027, 2),
}


def _mark(title: str, search: Search) -> Mark:
    tolerance = 0.02 if search.contract["type"] == "autocallable" else 0.002
    body = {"market": search.market, "contract": search.contract, "tolerance": tolerance}
    goal, runs, solutions = {"for": search.path, "price": 0.0}, count(), []
    posed = Unknown(SolveRequest.model_validate(body | {"solve": goal})).request_at(search.answer)
    answered = posed.model_dump(exclude={"solve"}, exclude_unset=True)
    goal["price"] = price_here(answered).price

    def nudged(request: Body) -> Body:
        """So that no cache of results can answer."""
        return request | {"market": request["market"] | {"rate": request["market"]["rate"] + 1e-10 * next(runs)}}

    def solve() -> None:
        request = SolveRequest.model_validate(nudged(body) | {"solve": goal})
        solutions.append(run_solve(request, LocalRunner(1), Control.within(None)))

    solve()
    solving, pricing = timed_in_turn(solve, lambda: price_here(nudged(answered)))
    detail = f"{solutions[-1].prices} prices in {1e3 * solving:,.3g} ms; one alone takes {1e3 * pricing:,.3g} ms."
    return Mark(title, solving / pricing, "prices' time", None, search.most_prices, detail)


def marks() -> Iterator[Mark]:
    for title, search in SEARCHES.items():
        yield _mark(title, search)
