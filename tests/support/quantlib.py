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
