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

SURFACE = {"type": "implied", "times": [0.5, 1], "strikes": [90, 110], "values": [[0.22, 0.2], [0.22, 0.2]]}
BY_MONEYNESS = SURFACE | {"strikes": None, "moneyness": [0.9, 1.1]}
QUANTO = {"rate": 0.01, "fx_volatility": 0.1, "fx_correlation": 0.3}
MONTHLY = {"start": "2027-01-04", "end": "2027-12-31", "every": "1M"}
NOTE = {
    "type": "autocallable",
    "observations": [0.5, 1],
    "coupon": 0.1,
    "coupon_barrier": 0.8,
    "knock_in": {"level": 0.6},
}


def on_first_asset(request, **terms):
    first, *others = request["market"]["assets"]
    return request | {"market": request["market"] | {"assets": [first | terms, *others]}}


PAYING = on_first_asset(PLAIN, dividends=[{"time": 0.5, "amount": 2}])
UNDER_WAY = on_first_asset(body(option(average=["2027-01-01", 1], weights=[1, 0])), fixings={"2027-01-01": 90})

# fmt: off
FIELDS = {
    "Asset.dividends": Change(PLAIN, f"{ASSET}.dividends", [{"time": 0.5, "amount": 2}], Feature.SPOT_DIVIDENDS),
    "Asset.quanto": Change(PLAIN, f"{ASSET}.quanto", QUANTO, Feature.QUANTO),
    "Asset.fixings": Change(UNDER_WAY, f"{ASSET}.fixings", {"2027-01-01": 95}),
    "Market.dividend_model": Change(PAYING, "market.dividend_model", "escrowed", Feature.ESCROWED_DIVIDENDS),
    **members("Dividend", PAYING, f"{ASSET}.dividends.0", Feature.SPOT_DIVIDENDS, time=0.6, amount=3),
    "Dividend.fraction": Change(on_first_asset(PLAIN, dividends=[{"time": 0.5}]), f"{ASSET}.dividends.0.fraction", 0.1,
                                Feature.PROPORTIONAL_DIVIDENDS),
    **members("QuantoTerms", on_first_asset(PLAIN, quanto=QUANTO), f"{ASSET}.quanto", Feature.QUANTO,
              rate=CURVE, fx_volatility=0.2, fx_correlation=0.1),
    **members("ImpliedVolatilitySurface", body(volatility=SURFACE), VOLATILITY, Feature.IMPLIED_SURFACE,
              times=[0.6, 1], strikes=[85, 110], values=[[0.22, None], [0.22, 0.2]]),
    **members("ImpliedVolatilitySurface", body(volatility=BY_MONEYNESS), VOLATILITY, Feature.IMPLIED_SURFACE,
              moneyness=[0.85, 1.1]),
    **members("OptionContract", PLAIN, "contract", Feature.TIMELINE, average=[0.5, 1], payment=1.5),
    **members("Schedule", body(option(exercise=MONTHLY)), "contract.exercise", Feature.EARLY_EXERCISE,
              start="2027-01-20", end="2027-12-01", every="2M", calendar="XNYS", holidays=["2027-02-04"],
              roll="preceding"),
    "Schedule.count": Change(body(option(exercise={"end": 1, "count": 4})), "contract.exercise.count", 5),
    "BarrierTerms.times": Change(body(option(barrier=BARRIER)), "contract.barrier.times", [0.5], Feature.TIMELINE),
    "BarrierTerms.hit": Change(body(option(barrier=BARRIER)), "contract.barrier.hit", True, Feature.TIMELINE),
    "ScriptContract.start": Change(body(SCRIPT), "contract.start", "2027-02-01"),
    **members("AutocallableContract", body(NOTE), "contract", Feature.TIMELINE,
              notional=1, on="max", initial=0.1, observations=[0.6, 1], payments=[0.6, 1.1], payment_lag=2, autocall=1,
              coupon=0.2, coupon_barrier=0.7, memory=True, knock_in=None, put_strike=0.8, issuer_call=[0.5],
              funding_spread=0.01),
    "AutocallableContract.weights": Change(body(NOTE | {"on": "basket"}), "contract.weights", [0.3, 0.7]),
    **members("KnockIn", body(NOTE), "contract.knock_in", Feature.TIMELINE, level=0.5, hit=True),
    "KnockIn.times": Change(body(NOTE), "contract.knock_in.times", "continuous", Feature.CONTINUOUS_WATCH),
    "BarrierTerms.level": Change(body(option(barrier=BARRIER | {"kind": "double_out", "level": [50, 150]})),
                                 "contract.barrier.level", [60, 150], Feature.DOUBLE_BARRIER),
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
              kind="up_in", asset="A2", rebate=1),
    **members("FormulaContract", body(FORMULA), "contract", Feature.FORMULA, payoff="A2", maturity=2),
    "FormulaContract.exercise": Change(body(FORMULA), "contract.exercise", "american", Feature.EARLY_EXERCISE),
    **members("ScriptContract", body(SCRIPT), "contract", Feature.TIMELINE, source="Theta 2; V = A1;"),
}
