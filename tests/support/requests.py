"""Builders of request bodies."""


def market(count=2, spot=100.0, volatility=0.2, rate=0.05, dividend_yield=0.0, correlation=0.5, **more):
    """Assets A1, A2, ...; a list gives each asset its own spot, volatility or yield."""

    def of(value, index):
        return value[index] if isinstance(value, list) else value

    assets = [
        {
            "name": f"A{index + 1}",
            "spot": of(spot, index),
            "volatility": of(volatility, index),
            "dividend_yield": of(dividend_yield, index),
        }
        for index in range(count)
    ]
    return {"rate": rate, "assets": assets, **({"correlation": correlation} if count > 1 else {}), **more}


def option(right="call", strike=100.0, maturity=1.0, **more):
    return {"type": "option", "right": right, "strike": strike, "maturity": maturity, **more}


def request(market, contract, method=None, **more):
    """`method` is a name or a whole object."""
    named = {"method": {"name": method} if isinstance(method, str) else method} if method else {}
    return {"market": market, "contract": contract, **named, **more}
