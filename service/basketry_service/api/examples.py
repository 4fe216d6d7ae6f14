"""Requests that run as they stand, for the OpenAPI page and the console."""

from typing import Any

from basketry.schema.result import Reply


class Example(Reply):
    name: str
    title: str
    request: dict[str, Any]


def _asset(name: str, spot: float, volatility: Any, dividend_yield: float = 0.0) -> dict[str, Any]:
    return {"name": name, "spot": spot, "volatility": volatility, "dividend_yield": dividend_yield}


def _option(right: str, strike: float, maturity: float, **terms: Any) -> dict[str, Any]:
    return {"type": "option", "right": right, "strike": strike, "maturity": maturity, **terms}


_SHARES = {
    "rate": 0.03,
    "assets": [_asset("ALV", 281.0, 0.21, 0.04), _asset("DBK", 14.2, 0.32, 0.02), _asset("SAP", 176.5, 0.26, 0.01)],
    "correlation": [[1.0, 0.6, 0.45], [0.6, 1.0, 0.35], [0.45, 0.35, 1.0]],
}
_BASKET_PUT = _option("put", 100, 1.0, weights=[0.12, 2.3, 0.19], exercise="american")
_AUTOCALLABLE = """\
// Repays, with coupons, in the first year
// that both indices end above their start.
coupons = 0;
loop (3)
  Theta 1;
  coupons = coupons + 7;
  worst = min(SX5E/5000, SPX/6000);
  if (worst >= 1)
    V = 100 + coupons;
  end;
end;
V = 100*max(worst, worst >= 0.6);
"""

_PHOENIX = {
    "market": _SHARES | {"date": "2026-12-18"},
    "contract": {
        "type": "autocallable",
        "notional": 1000,
        "observations": {"start": "2026-12-18", "end": "2028-12-18", "every": "3M", "calendar": "XETR"},
        "payment_lag": 5,
        "autocall": 1.0,
        "coupon": 0.02,
        "coupon_barrier": 0.7,
        "memory": True,
        "knock_in": {"level": 0.6},
    },
    "tolerance": 0.5,
}
_SURFACE = {
    "type": "implied",
    "times": ["3M", "1Y", "2Y"],
    "strikes": [220, 250, 280, 310, 340],
    "values": [
        [0.27, 0.235, 0.21, 0.195, 0.19],
        [0.25, 0.23, 0.215, 0.203, 0.195],
        [0.243, 0.229, 0.218, 0.209, 0.202],
    ],
}
_DIVIDENDS = [{"time": "2027-05-10", "amount": 15.4}, {"time": "2028-05-08", "amount": 8, "fraction": 0.025}]
_QUOTED = {"rate": 0.03, "date": "2026-12-18", "assets": [_asset("ALV", 281.0, _SURFACE) | {"dividends": _DIVIDENDS}]}

FIRST_REQUEST = {
    "market": {
        "rate": 0.05,
        "assets": [{"name": "A", "spot": 100, "volatility": 0.3}, {"name": "B", "spot": 100, "volatility": 0.2}],
        "correlation": 0.6,
    },
    "contract": _option("put", 100, 1, exercise="american"),
}

REQUESTS = (
    Example(
        name="american-basket",
        title="American put on a basket of three shares",
        request={"market": _SHARES, "contract": _BASKET_PUT, "greeks": ["delta", "gamma", "vega", "correlation"]},
    ),
    Example(name="phoenix", title="Phoenix note on the worst of three shares", request=_PHOENIX),
    Example(
        name="surface",
        title="American put on a made-up surface, with dividends",
        request={"market": _QUOTED, "contract": _option("put", 270, 1.0, exercise="american")},
    ),
    Example(
        name="crack-spread",
        title="Call on a crack spread",
        request={
            "market": {
                "rate": 0.04,
                "assets": [_asset("Gasoline", 2.3, 0.34, 0.04), _asset("Crude", 78.0, 0.3, 0.04)],
                "correlation": 0.85,
            },
            "contract": _option("call", 18, 0.5, weights=[42, -1]),
            "greeks": ["delta", "gamma", "vega", "correlation"],
        },
    ),
    Example(
        name="bermudan-best-of",
        title="Bermudan call on the better of two",
        request={
            "market": {"rate": 0.05, "assets": [_asset(name, 100, 0.2, 0.1) for name in "AB"], "correlation": 0.0},
            "contract": _option("call", 100, 3, on="max", exercise=[1, 2, 3]),
            "greeks": ["delta"],
        },
    ),
    Example(
        name="heston",
        title="Put under Heston's stochastic volatility",
        request={
            "market": {
                "rate": 0.03,
                "assets": [
                    _asset(
                        "SPX",
                        100,
                        {
                            "type": "heston",
                            "initial": 0.04,
                            "mean": 0.05,
                            "speed": 2,
                            "volatility": 0.4,
                            "correlation": -0.7,
                        },
                    )
                ],
            },
            "contract": _option("put", 95, 1),
        },
    ),
    Example(
        name="autocallable",
        title="Worst-of autocallable, as a script",
        request={
            "market": {
                "rate": 0.03,
                "assets": [_asset("SX5E", 5000, 0.18, 0.03), _asset("SPX", 6000, 0.16, 0.015)],
                "correlation": 0.7,
            },
            "contract": {"type": "script", "source": _AUTOCALLABLE},
            "tolerance": 0.02,
        },
    ),
)

SOLVES = (
    Example(
        name="par-coupon",
        title="The coupon at which a Phoenix is worth 985",
        request=_PHOENIX | {"solve": {"for": "contract.coupon", "price": 985}},
    ),
    Example(
        name="implied-volatility",
        title="The implied volatility of an American put with dividends",
        request={
            "market": _QUOTED | {"assets": [_asset("ALV", 281.0, 0.2) | {"dividends": _DIVIDENDS}]},
            "contract": _option("put", 270, 1.0, exercise="american"),
            "solve": {"for": "market.assets.0.volatility", "price": 24.5},
        },
    ),
)

MARKETS = (Example(name="surface", title="A made-up surface, with dividends", request={"market": _QUOTED}),)

PORTFOLIOS = (
    Example(
        name="small-book",
        title="Two trades under a crash and a rate rise",
        request={
            "market": _SHARES,
            "trades": [
                {"id": "protection", "quantity": 1000, "contract": _BASKET_PUT},
                {"id": "overwrite", "quantity": -200, "assets": ["SAP"], "contract": _option("call", 190, 0.5)},
            ],
            "scenarios": [
                {"name": "crash", "spot_shift": -0.2, "volatility_shift": 0.1},
                {"name": "rates up", "rate_shift": 0.01},
            ],
            "greeks": ["delta"],
        },
    ),
)
