"""The grids' study draws only problems that have a closed form, or reduce to one lognormal asset."""

import math

import numpy as np
import QuantLib as ql
from scipy.integrate import quad
from scipy.stats import norm

from basketry import Request
from basketry.problem import resolve
from benchmarks.coverage import one_asset
from benchmarks.coverage.one_asset import DAYS, EXPIRY, TODAY, Date, Vanilla
from benchmarks.coverage.study import Body
from tests.support.quantlib import black_scholes_process, flat_curve

Priced = tuple[float, float]


def _vanilla(request: Body, volatility: float | None = None) -> Vanilla:
    """On the first asset. A quanto is a yield."""
    market, contract = request["market"], request["contract"]
    asset = market["assets"][0]
    payout, volatility = asset.get("dividend_yield", 0.0), volatility or asset["volatility"]
    if quanto := asset.get("quanto"):
        payout += market["rate"] - quanto["rate"] + quanto["fx_correlation"] * quanto["fx_volatility"] * volatility
    terms = contract["right"], asset["spot"], contract["strike"], contract["maturity"]
    return Vanilla(*terms, market["rate"], payout, volatility)


def _heston(request: Body) -> float:
    option, variance = _vanilla(request), request["market"]["assets"][0]["volatility"]
    ql.Settings.instance().evaluationDate = TODAY
    years = option.maturity
    curves = (flat_curve(TODAY, rate * years, DAYS) for rate in (option.rate, option.payout))
    parameters = (years * variance[name] for name in ("initial", "speed", "mean", "volatility"))
    process = ql.HestonProcess(*curves, ql.makeQuoteHandle(option.spot), *parameters, variance["correlation"])
    contract = ql.VanillaOption(option.payoff, ql.EuropeanExercise(EXPIRY))
    contract.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 1_000_000))
    return contract.NPV()


def _barrier(option: Vanilla, terms: Body) -> float:
    exercise = ql.EuropeanExercise(EXPIRY)
    if terms["kind"].startswith("double"):
        kind = ql.DoubleBarrier.KnockIn if terms["kind"] == "double_in" else ql.DoubleBarrier.KnockOut
        contract = ql.DoubleBarrierOption(kind, *terms["level"], 0.0, option.payoff, exercise)
        lower, upper = terms["level"]
        images = 3 + math.ceil(4 * option.volatility * math.sqrt(option.maturity) / math.log(upper / lower))
        contract.setPricingEngine(ql.AnalyticDoubleBarrierEngine(option.process, images))
    else:
        kind = getattr(ql.Barrier, terms["kind"].title().replace("_", ""))
        contract = ql.BarrierOption(kind, terms["level"], terms["rebate"], option.payoff, exercise)
        contract.setPricingEngine(ql.AnalyticBarrierEngine(option.process))
    return contract.NPV()


def _exchange_rate(request: Body) -> float:
    """Black's formula on the forward, whose volatility takes in both Vasicek bonds'."""
    market, contract, (asset,) = request["market"], request["contract"], request["market"]["assets"]
    maturity, rates = contract["maturity"], (market["rate"], asset["dividend_yield"])
    correlation = np.eye(3)
    correlation[np.triu_indices(3, 1)] = [2 * value for *_, value in market["factor_correlation"]]

    def duration(rate: Body, years: float) -> float:
        return -math.expm1(-rate["speed"] * years) / rate["speed"]

    def bond(rate: Body) -> float:
        variance = quad(lambda years: (rate["volatility"] * duration(rate, years)) ** 2, 0, maturity)[0]
        return math.exp(
            variance / 2 - rate["mean"] * maturity - (rate["initial"] - rate["mean"]) * duration(rate, maturity)
        )

    def variance_rate(years: float) -> float:
        domestic, foreign = (rate["volatility"] * duration(rate, years) for rate in rates)
        loadings = np.array([asset["volatility"], domestic, -foreign])
        return loadings @ correlation @ loadings

    deviation, sign = math.sqrt(quad(variance_rate, 0, maturity)[0]), 1 if contract["right"] == "call" else -1
    received, paid = asset["spot"] * bond(rates[1]), contract["strike"] * bond(rates[0])
    upper = math.log(received / paid) / deviation + deviation / 2
    return sign * (received * norm.cdf(sign * upper) - paid * norm.cdf(sign * (upper - deviation)))


def _two_assets(request: Body) -> Priced:
    """Stulz's formula for a European; an American is on a geometric mean, or exchanges one asset for the other."""
    market, contract, option = request["market"], request["contract"], _vanilla(request)
    names = ("spot", "volatility", "dividend_yield")
    spots, volatilities, payouts = (np.array([asset[name] for asset in market["assets"]]) for name in names)
    correlation, years = market["correlation"], option.maturity
    if "exercise" not in contract:
        scaled = zip(spots, volatilities * math.sqrt(years), [option.rate * years] * 2, payouts * years, strict=True)
        payoff = (ql.MaxBasketPayoff if contract["on"] == "max" else ql.MinBasketPayoff)(option.payoff)
        basket = ql.BasketOption(payoff, ql.EuropeanExercise(EXPIRY))
        processes = (black_scholes_process(TODAY, DAYS, *each) for each in scaled)
        basket.setPricingEngine(ql.StulzEngine(*processes, correlation))
        return basket.NPV(), 1e-8
    weights = np.array(contract["weights"])
    loadings = weights * volatilities
    variance = loadings @ loadings + 2 * correlation * loadings.prod()
    if contract["on"] == "basket":
        return one_asset.american(Vanilla("call", *spots, years, *payouts[::-1], math.sqrt(variance)))
    payout = option.rate - weights @ (option.rate - payouts - volatilities**2 / 2) - variance / 2
    return one_asset.american(
        option._replace(spot=(spots**weights).prod(), payout=payout, volatility=math.sqrt(variance))
    )


def _with_dividends(request: Body) -> Priced:
    """An American call without a yield is only exercised just before an ex-time; a European put follows by parity."""
    option, is_american = _vanilla(request), "exercise" in request["contract"]
    falls = [
        Date(each["time"], 1 - each["fraction"], each["amount"]) for each in request["market"]["assets"][0]["dividends"]
    ]
    if is_american and option.right == "put":
        return one_asset.american_with_cash(option, [(fall.time, fall.amount) for fall in falls])
    dates, escrow, later = [], 0.0, option.maturity
    for fall in reversed(falls):
        if request["market"]["dividend_model"] == "escrowed":
            escrow = (escrow * math.exp((option.payout - option.rate) * (later - fall.time)) + fall.amount) / fall.kept
            fall, later = fall._replace(amount=0.0), fall.time
        dates.insert(0, fall._replace(strike=option.strike - escrow) if is_american else fall)
    option = option._replace(spot=option.spot - escrow * math.exp((option.payout - option.rate) * later))
    price = one_asset.call_on_dates(option, dates)
    if option.right == "put":
        price += option.strike * math.exp(-option.rate * option.maturity)
        price -= one_asset.call_on_dates(option._replace(strike=1e-12), dates)
    return price, 1e-6


def _displaced(request: Body, formula: str) -> Priced:
    """With no carry, the spot less the displacement is lognormal."""
    level, rest = formula.split(" * max(1 - ")
    option, shift = _vanilla(request, float(level)), float(rest.split(" / S")[0])
    return _lognormal(option._replace(spot=option.spot - shift, strike=option.strike - shift), request["contract"])


def _quoted(request: Body, strikes: list[float]) -> Priced:
    """Black's formula at the volatility that the fit's own solver found for the last expiry."""
    fit = resolve(Request.model_validate(request)).model.volatilities[0].fit
    fitted = fit.fitted[-1, strikes.index(request["contract"]["strike"])]
    price, moved = (_lognormal(_vanilla(request, fitted + error), {})[0] for error in (0.0, fit.solver_error))
    return price, abs(moved - price)


def _lognormal(option: Vanilla, contract: Body) -> Priced:
    exercise, barrier = contract.get("exercise"), contract.get("barrier")
    if exercise == "american":
        return one_asset.american(option)  # a barrier drawn with it lies beyond all exercise
    if barrier and "times" in barrier:
        levels = (barrier["level"], math.inf) if barrier["kind"] == "down_out" else (0.0, barrier["level"])
        return one_asset.knock_out_on_dates(option, *levels, barrier["times"]["count"])
    if barrier:
        return _barrier(option, barrier), 1e-8
    if option.right == "put":  # by McDonald and Schroder's symmetry
        option = Vanilla(
            "call", option.strike, option.spot, option.maturity, option.payout, option.rate, option.volatility
        )
    return one_asset.call_on_dates(option, [Date(time, strike=option.strike) for time in exercise or ()]), 1e-8


def reference(request: Body) -> Priced:
    market, contract = request["market"], request["contract"]
    volatility = market["assets"][0]["volatility"]
    if "factor_correlation" in market:
        return _exchange_rate(request), 1e-8
    if len(market["assets"]) == 2 and contract.get("on") == "min" and "exercise" in contract:
        return _lognormal(_vanilla(request), contract)  # the other asset is far above
    if len(market["assets"]) == 2:
        return _two_assets(request)
    if "dividends" in market["assets"][0]:
        return _with_dividends(request)
    if not isinstance(volatility, dict):
        return _lognormal(_vanilla(request), contract)
    if volatility["type"] == "heston" and "exercise" not in contract:
        return _heston(request), 1e-7
    if volatility["type"] == "heston":  # whose variance all but stands still
        price, accuracy = _lognormal(_vanilla(request, math.sqrt(volatility["mean"])), contract)
        return price, accuracy + 1e-6
    if volatility["type"] == "implied":
        return _quoted(request, volatility["strikes"])
    if "formula" in volatility:
        return _displaced(request, volatility["formula"])
    return _lognormal(_vanilla(request, volatility["values"][0][0]), contract)  # a flat table


def exact_price(request: Body) -> float:
    return reference(request)[0]
