"""For each field of a request: a request that has it, another value for it, and the feature that it then needs.

A feature of None says that every method must honour the field, because it reaches them through what they share.
"""

from typing import Any, NamedTuple

from basketry.problem import Feature
from tests.support.requests import market, option, request


class Change(NamedTuple):
    body: dict
    path: str
    value: Any
    feature: Feature | None = None


NOT_PART_OF_THE_PROBLEM = {"Request.time_limit", "Request.market", "Request.method"}


def body(contract=None, **terms):
    return request(market(**{"date": "2027-01-04", **terms}), contract or option())


def members(model, request, path, feature, **values):
    return {f"{model}.{name}": Change(request, f"{path}.{name}", value, feature) for name, value in values.items()}


PLAIN, DATED = body(), body(option(maturity="2028-01-04"))
ASSET, VOLATILITY = "market.assets.0", "market.assets.0.volatility"
CURVE = {"type": "curve", "times": [0.5, 2.0], "values": [0.2, 0.25]}
VASICEK = {"type": "vasicek", "initial": 0.02, "mean": 0.03, "speed": 0.5, "volatility": 0.01}
HULL_WHITE = {"type": "hull_white", "curve": 0.03, "speed": 0.1, "volatility": 0.01}
HESTON = {"type": "heston", "initial": 0.04, "mean": 0.05, "speed": 1.0, "volatility": 0.3, "correlation": -0.4}
LOCAL = {"type": "local", "formula": "0.2"}
TABLE = {"type": "local", "times": [0.5, 1], "spots": [90, 110], "values": [[0.2, 0.2], [0.2, 0.25]]}
FACTOR = {"name": "v", "initial": 0.04, "drift": "0", "diffusion": "0.01"}
OTHER_FACTOR = FACTOR | {"name": "w", "drift": "t"}
WITH_FACTOR = body(volatility={"type": "local", "formula": "sqrt(abs(v))"}, factors=[FACTOR])
MERTON = {"type": "merton", "intensity": 1, "mean": [0, 0], "volatility": [0.1, 0.1], "correlation": 0.0}
CLOCK = {"type": "nig", "nu": 0.2, "theta": [0, 0]}
BARRIER = {"kind": "up_out", "asset": "A1", "level": 150}
FORMULA = {"type": "formula", "payoff": "A1", "maturity": 1}
SCRIPT = {"type": "script", "source": "Theta 1; V = A1;"}

# fmt: off
FIELDS = {
    "Request.contract": Change(PLAIN, "contract", FORMULA, Feature.FORMULA),
    "Request.tolerance": Change(PLAIN, "tolerance", 0.5),
    "Request.greeks": Change(PLAIN, "greeks", ["delta"]),
    **members("Market", DATED, "market", None, rate=0.01, correlation=0.1, date="2027-01-05", day_count="ACT/360"),
    "Market.assets": Change(PLAIN, "market.assets", market(3)["assets"]),
    "Market.factors": Change(WITH_FACTOR, "market.factors", [FACTOR | {"initial": 0.05}], Feature.FACTORS),
    "Market.factor_correlation": Change(WITH_FACTOR, "market.factor_correlation", [["A1", "v", 0.3]], Feature.FACTORS),
    "Market.jumps": Change(PLAIN, "market.jumps", MERTON, Feature.JUMPS),
    "Market.driver": Change(PLAIN, "market.driver", "-rate*Y", Feature.DRIVER),
    **members("Asset", PLAIN, ASSET, None, name="B", spot=90, volatility=CURVE, dividend_yield=CURVE),
    **members("RateCurve", body(rate=CURVE), "market.rate", None, times=[0.6, 2], values=[0.1, 0.1]),
    **members("MeanRevertingRate", body(dividend_yield=VASICEK), f"{ASSET}.dividend_yield", Feature.STOCHASTIC_RATE,
              type="cir", initial=0.01, mean=0.01, speed=1, volatility=0.02),
    **members("HullWhiteRate", body(rate=HULL_WHITE), "market.rate", Feature.STOCHASTIC_RATE,
              curve=CURVE, speed=1, volatility=0.02),
    **members("FormulaRate", body(rate={"type": "formula", "formula": "0.01"}), "market.rate", Feature.FORMULA_RATE,
              formula="0.01*t"),
    **members("ImpliedVolatilityCurve", body(volatility=CURVE), VOLATILITY, None, times=[0.6, 2], values=[0.1, 0.2]),
    **members("LocalVolatilityFormula", body(volatility=LOCAL), VOLATILITY, Feature.LOCAL_VOLATILITY, formula="20/S"),
    **members("LocalVolatilityTable", body(volatility=TABLE), VOLATILITY, Feature.LOCAL_VOLATILITY,
              times=[0.2, 1], spots=[80, 110], values=[[0.3, 0.2], [0.2, 0.2]]),
    **members("HestonVolatility", body(volatility=HESTON), VOLATILITY, Feature.STOCHASTIC_VOLATILITY,
              initial=0.05, mean=0.06, speed=2, volatility=0.4, correlation=0.1),
    **members("Factor", WITH_FACTOR, "market.factors.0", Feature.FACTORS,
              initial=0.1, drift="t", diffusion="v", floor=0),
    "Factor.name": Change(body(volatility=LOCAL | {"formula": "v"}, factors=[FACTOR, OTHER_FACTOR]),
                          "market.factors", [FACTOR | {"name": "w"}, FACTOR | {"drift": "t"}], Feature.FACTORS),
    **members("MertonJumps", body(jumps=MERTON), "market.jumps", Feature.JUMPS,
              intensity=2, mean=[0.1, 0], volatility=[0.2, 0.1], correlation=0.5),
    **members("ClockJumps", body(jumps=CLOCK), "market.jumps", Feature.JUMPS,
              type="variance_gamma", nu=0.3, theta=[0.1, 0]),
    **members("OptionContract", PLAIN, "contract", None, right="put", weights=[1, -1], strike=90, maturity=2),
    "OptionContract.on": Change(body(option(on="geometric")), "contract.on", "max", Feature.RAINBOW),
    "OptionContract.exercise": Change(body(option(on="geometric")), "contract.exercise", [0.5], Feature.EARLY_EXERCISE),
    "OptionContract.digital": Change(PLAIN, "contract.digital", 1, Feature.DIGITAL),
    "OptionContract.barrier": Change(PLAIN, "contract.barrier", BARRIER, Feature.BARRIER),
    **members("BarrierTerms", body(option(barrier=BARRIER)), "contract.barrier", Feature.BARRIER,
              kind="up_in", asset="A2", level=160, rebate=1),
    **members("FormulaContract", body(FORMULA), "contract", Feature.FORMULA, payoff="A2", maturity=2),
    "FormulaContract.exercise": Change(body(FORMULA), "contract.exercise", "american", Feature.EARLY_EXERCISE),
    **members("ScriptContract", body(SCRIPT), "contract", Feature.SCRIPT, source="Theta 2; V = A1;"),
}
