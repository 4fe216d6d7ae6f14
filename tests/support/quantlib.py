"""Flat markets in QuantLib's terms."""

import QuantLib as ql


def flat_curve(today, rate, day_count):
    return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, day_count))


def black_scholes_process(today, day_count, spot, volatility, rate, dividend_yield):
    """Also makes `today` QuantLib's evaluation date."""
    ql.Settings.instance().evaluationDate = today
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        flat_curve(today, dividend_yield, day_count),
        flat_curve(today, rate, day_count),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, day_count)),
    )


def american_price(body):
    """By the fixed point of Andersen, Lake and Offengenden, in a flat market, with its accuracy."""
    (asset,), terms = body["market"]["assets"], body["contract"]
    today, years = ql.Date(5, 1, 2026), terms["maturity"]  # scaled to one year
    rates = (body["market"]["rate"] * years, asset.get("dividend_yield", 0.0) * years)
    process = black_scholes_process(today, ql.Actual365Fixed(), asset["spot"], asset["volatility"] * years**0.5, *rates)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if terms["right"] == "call" else ql.Option.Put, terms["strike"])
    option, values = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 365)), []
    for scheme in (ql.QdFpLegendreScheme(24, 12, 16, 60), ql.QdFpLegendreScheme(48, 24, 28, 160)):
        option.setPricingEngine(ql.QdFpAmericanEngine(process, scheme))
        values.append(option.NPV())
    return values[1], abs(values[1] - values[0]) + 1e-12 * terms["strike"]


def bates_price(body):
    """A European under Heston, with any Merton jumps, and its accuracy."""
    market, terms, (asset,) = body["market"], body["contract"], body["market"]["assets"]
    today, count, years, own = ql.Date(5, 1, 2026), ql.Actual365Fixed(), terms["maturity"], asset["volatility"]
    ql.Settings.instance().evaluationDate = today
    curves = [flat_curve(today, rate * years, count) for rate in (market["rate"], asset.get("dividend_yield", 0.0))]
    scaled = [own[name] * years for name in ("initial", "speed", "mean", "volatility")]  # to one year
    parts = (*curves, ql.QuoteHandle(ql.SimpleQuote(asset["spot"])), *scaled, own["correlation"])
    if jumps := market.get("jumps"):
        process = ql.BatesProcess(*parts, jumps["intensity"] * years, *jumps["mean"], *jumps["volatility"])
        model, engine = ql.BatesModel(process), ql.BatesEngine
    else:
        model, engine = ql.HestonModel(ql.HestonProcess(*parts)), ql.AnalyticHestonEngine
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if terms["right"] == "call" else ql.Option.Put, terms["strike"])
    option, values = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365)), []
    for tolerance in (1e-9, 1e-11):
        option.setPricingEngine(engine(model, tolerance, 10_000_000))
        values.append(option.NPV())
    return values[1], abs(values[1] - values[0]) + 1e-11 * asset["spot"]
