"""Monte Carlo against QuantLib's regression engine, and on an autocallable."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import QuantLib as ql

from benchmarks.marks import Mark, price_here, timed
from benchmarks.speed.principal_axes import benk_basket, quantlib_basket
from tests.support.requests import market, request

_STANDARD_ERROR = 5e-4
_DATES = 50
_SEEDS = 16
_AUTOCALLABLE = """k = 0;
loop (6)
  Theta 0.5;
  k = k + 1;
  if (min(assets) >= 100) V = 100 + 4*k; end;
end;
if (min(assets) >= 60) V = 100; else V = min(assets); end;"""


def _regression_engine(processes: Any, correlation: Any) -> Any:
    paths = ql.StochasticProcessArray(processes, correlation)
    return ql.MCPRAmericanBasketEngine(
        paths, timeSteps=_DATES, antitheticVariate=True, requiredTolerance=_STANDARD_ERROR, seed=1
    )


def _american_basket(label: str, spread: float) -> Iterator[Mark]:
    """Our standard error is the spread of the whole answer over seeds, so it takes in the regression's noise too."""
    body = benk_basket(5, "put", "american", 1e-5, spread)
    truth = price_here(body).price

    def pinned(paths: int, seed: int) -> dict[str, Any]:
        return {**body, "method": {"name": "monte_carlo", "paths": paths, "steps": _DATES, "seed": seed}}

    for paths in (2**power for power in range(14, 22)):
        results = [price_here(pinned(paths, seed)) for seed in range(_SEEDS)]
        if (deviation := np.std([result.price for result in results], ddof=1)) <= _STANDARD_ERROR:
            break
    ours, result = timed(lambda: price_here(pinned(paths, 0)))
    theirs, value = timed(lambda: quantlib_basket(body, _regression_engine), warm=False)
    detail = (
        f"{ours:.2g} s for a standard error of {deviation:.1e} with both bounds, {abs(result.price - truth):.1e} off; "
        f"QuantLib {theirs:.3g} s for {_STANDARD_ERROR:.0e}, {abs(value - truth):.1e} off. Both on {_DATES} dates."
    )
    title = f"Five-asset American put by Monte Carlo, {label}"
    yield Mark(f"{title}, against MCPRAmericanBasketEngine", theirs / ours, "times faster", at_least=10, detail=detail)
    held = sum(each.bounds.lower <= truth <= each.bounds.upper for each in results)
    yield Mark(f"{title}, bounds that hold the grid's value", held, f"of {_SEEDS} seeds", at_least=_SEEDS)


def _autocallable() -> Iterator[Mark]:
    terms = market(3, 100.0, [0.25, 0.3, 0.22], 0.03, 0.02, 0.55)
    body = request(terms, {"type": "script", "source": _AUTOCALLABLE}, "monte_carlo", tolerance=3e-2)
    for label, greeks, target in (("", [], 1.0), (", with delta and gamma", ["delta", "gamma"], None)):
        seconds, result = timed(lambda greeks=greeks: price_here({**body, "greeks": greeks}))
        detail = f"{result.price:.3f} +- {result.error:.3f} from {result.method['paths']:,} paths on one thread."
        yield Mark(f"Three-asset autocallable to 3e-2{label}", seconds, "s", at_most=target, detail=detail)


def marks() -> Iterator[Mark]:
    yield from _american_basket("equal volatilities", 0.0)
    yield from _american_basket("unequal volatilities", 0.01)
    yield from _autocallable()
