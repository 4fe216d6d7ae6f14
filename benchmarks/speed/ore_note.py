"""The Phoenix on flat volatilities as a scripted trade of the Open Source Risk Engine, on scrambled Sobol points."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import combinations
from tempfile import TemporaryDirectory
from typing import Any

import ORE

_TODAY = date(2026, 1, 5)
_SCRIPT = """
NUMBER alive, owed, worst, day, name;
alive = 1;
FOR day IN (1, SIZE(Dates), 1) DO
  worst = 1000000;
  FOR name IN (1, SIZE(Shares), 1) DO worst = min(worst, Shares[name](Dates[day])); END;
  owed = owed + 2;
  IF worst >= 70 THEN Option = Option + PAY(alive * owed, Dates[day], Dates[day], Currency); owed = 0; END;
  IF worst >= 100 THEN Option = Option + PAY(alive * 100, Dates[day], Dates[day], Currency); alive = 0; END;
END;
IF worst >= 60 THEN worst = 100; END;
Option = Option + PAY(alive * worst, Dates[SIZE(Dates)], Dates[SIZE(Dates)], Currency);
"""


def _xml(tag: str, *children: str, attributes: str = "", **leaves: object) -> str:
    inside = "".join(f"<{name}>{text}</{name}>" for name, text in leaves.items()) + "".join(children)
    return f"<{tag}{attributes}>{inside}</{tag}>"


def _trade(names: list[str]) -> str:
    days = (_xml("Date", str(_TODAY + timedelta(round(365 * quarter / 4)))) for quarter in range(1, 13))
    dates = _xml("Event", _xml("ScheduleData", _xml("Dates", _xml("Dates", *days))), Name="Dates")
    shares = _xml("Index", _xml("Values", *(_xml("Value", f"EQ-{name}") for name in names)), Name="Shares")
    data = _xml("Data", dates, shares, _xml("Currency", Name="Currency", Value="EUR"))
    script = _xml("Script", Code=f"<![CDATA[{_SCRIPT}]]>", NPV="Option")
    parts = _xml("Envelope", CounterParty="", NettingSetId=""), _xml("ScriptedTradeData", script, data)
    return _xml("Portfolio", _xml("Trade", *parts, attributes=' id="note"', TradeType="ScriptedTrade"))


def _engine(paths: int, seed: int) -> str:
    def parameters(tag: str, **values: object) -> str:
        return _xml(tag, *(_xml("Parameter", str(each), attributes=f' name="{name}"') for name, each in values.items()))

    model = parameters(
        "ModelParameters", Model="BlackScholes", BaseCcy="EUR", EnforceBaseCcy="false", GridCoarsening="3M(1W)",
        FullDynamicFx="false", FullDynamicIr="false", InfModelType="DK",
    )  # fmt: skip
    engine = parameters(
        "EngineParameters", Engine="MC", Samples=paths, RegressionOrder=2, TimeStepsPerYear=1, Interactive="false",
        SequenceType="Burley2020SobolBrownianBridge", Seed=seed, BootstrapTolerance=0.1,
    )  # fmt: skip
    product = _xml("Product", model, engine, attributes=' type="ScriptedTrade"', Model="Generic", Engine="Generic")
    return _xml("PricingEngines", product)


def _quotes(market: dict[str, Any]) -> Iterator[str]:
    yield f"ZERO/RATE/EUR/Flat/A365/10Y {market['rate']}"
    for asset in market["assets"]:
        yield f"EQUITY/PRICE/{asset['name']}/EUR {asset['spot']}"
        yield f"EQUITY_DIVIDEND/RATE/{asset['name']}/EUR/10Y {asset['dividend_yield']}"
        yield f"EQUITY_OPTION/RATE_LNVOL/{asset['name']}/EUR/10Y/ATMF {asset['volatility']}"
    for one, other in combinations(market["assets"], 2):
        yield f"CORRELATION/RATE/EQ-{one['name']}/EQ-{other['name']}/10Y/ATM {market['correlation']}"


def _curves(names: list[str]) -> str:
    def quoted(quote: str) -> str:
        return _xml("Quotes", Quote=quote)

    common = {"CurveDescription": "", "Currency": "EUR"}
    segments = _xml("Segments", _xml("Direct", quoted("ZERO/RATE/EUR/Flat/A365/10Y"), Type="Zero", Conventions="Zero"))
    rate = _xml("YieldCurve", segments, CurveId="Flat", **common, DiscountCurve="", YieldCurveDayCounter="A365")
    shares = (
        _xml("EquityCurve", quoted(f"EQUITY_DIVIDEND/RATE/{name}/EUR/10Y"), CurveId=name, **common,
             ForecastingCurve="Flat", Type="DividendYield", SpotQuote=f"EQUITY/PRICE/{name}/EUR",
             Calendar="NullCalendar", DayCounter="A365")
        for name in names
    )  # fmt: skip
    volatilities = (
        _xml("EquityVolatility", CurveId=name, **common, Dimension="ATM", Expiries="10Y", DayCounter="A365")
        for name in names
    )
    correlations = (
        _xml("Correlation", CurveId=f"{one}{other}", CurveDescription="", CorrelationType="Generic", QuoteType="RATE",
             Index1=f"EQ-{one}", Index2=f"EQ-{other}", Dimension="Constant", OptionTenors="10Y", Extrapolation="true",
             Calendar="NullCalendar", DayCounter="A365", BusinessDayConvention="Unadjusted")
        for one, other in combinations(names, 2)
    )  # fmt: skip
    parts = _xml("YieldCurves", rate), _xml("EquityCurves", *shares), _xml("EquityVolatilities", *volatilities)
    return _xml("CurveConfiguration", *parts, _xml("Correlations", *correlations))


def _links(names: list[str]) -> str:
    def group(outer: str, inner: str, key: str, links: dict[str, str]) -> str:
        items = (_xml(inner, target, attributes=f' {key}="{name}"') for name, target in links.items())
        return _xml(outer, *items, attributes=' id="default"')

    pairs = {f"EQ-{one}&amp;EQ-{other}": f"Correlation/{one}{other}" for one, other in combinations(names, 2)}
    return _xml(
        "TodaysMarket",
        group("DiscountingCurves", "DiscountingCurve", "currency", {"EUR": "Yield/EUR/Flat"}),
        group("EquityCurves", "EquityCurve", "name", {name: f"Equity/EUR/{name}" for name in names}),
        group(
            "EquityVolatilities", "EquityVolatility", "name", {name: f"EquityVolatility/EUR/{name}" for name in names}
        ),
        group("Correlations", "Correlation", "name", pairs),
    )


def note_price(market: dict[str, Any], paths: int, seed: int) -> float:
    names, inputs = [asset["name"] for asset in market["assets"]], ORE.InputParameters()
    zero = _xml(
        "Zero", Id="Zero", TenorBased="true", DayCounter="A365", Compounding="Continuous", TenorCalendar="NullCalendar"
    )
    with TemporaryDirectory() as folder:
        inputs.setAsOfDate(str(_TODAY))
        inputs.setResultsPath(folder)
        inputs.setBaseCurrency("EUR")
        inputs.setEntireMarket(True)
        inputs.setConventions(_xml("Conventions", zero))
        inputs.setCurveConfigs(_curves(names))
        inputs.setTodaysMarketParams(_links(names))
        inputs.setPricingEngine(_engine(paths, seed))
        inputs.setPortfolio(_trade(names))
        inputs.insertAnalytic("NPV")
        app = ORE.OREApp(inputs, f"{folder}/log.txt", 3, False)
        app.run(ORE.StrVector([f"{_TODAY} {quote}" for quote in _quotes(market)]), ORE.StrVector([]))
        if errors := app.getErrors():
            raise RuntimeError(errors)
        report = app.getReport("npv")
        return float(report.dataAsReal([report.header(each) for each in range(report.columns())].index("NPV"))[0])
