"""Small markets with what a desk adds to Black-Scholes: curves, dividends and quanto."""

from tests.support.requests import market

RATE_CURVE = {"type": "curve", "times": [0.3, 0.7, 2.0], "values": [0.03, 0.035, 0.045]}
QUANTO = {"rate": 0.06, "fx_volatility": 0.15, "fx_correlation": -0.5}
CASH = [{"time": 0.3, "amount": 3.0}, {"time": 0.8, "amount": 2.0, "fraction": 0.01}]
FRACTIONS = [{"time": 0.45, "fraction": 0.04}, {"time": 1.0, "fraction": 0.02}]


def desk_market(*extras, model="escrowed", **more):
    """An asset for each of `extras`, which holds its further fields."""
    built = market(len(extras), [100.0, 90.0, 110.0], [0.25, 0.32, 0.2], dividend_yield=[0.01, 0.03, 0.0], **more)
    return {
        **built,
        "assets": [each | own for each, own in zip(built["assets"], extras, strict=True)],
        "dividend_model": model,
    }


def yield_window(start, end, paid):
    """The share `paid` goes out evenly between the two times, in a life of one year."""
    return {"type": "curve", "times": [start, end, 1.0], "values": [0.0, paid / end, paid]}
