"""A request's Black-Scholes market, read with none of the engine's code. Times are numbers."""

import numpy as np


def integral(curve, time, power=1):
    """Of a rate; with `power` 2, of a volatility's square."""
    if not isinstance(curve, dict):
        return curve**power * np.asarray(time, float)
    times, values = np.array([0.0, *curve["times"]]), np.array([0.0, *curve["values"]]) ** power
    totals = times * values
    beyond = values[-1] if power == 2 else np.diff(totals)[-1] / np.diff(times)[-1]
    return np.interp(time, times, totals) + beyond * np.maximum(time - times[-1], 0)


def times_of(schedule):
    if isinstance(schedule, dict):
        return schedule["end"] * np.arange(1, schedule["count"] + 1) / schedule["count"]
    return np.array(schedule, float)


def correlation_of(market):
    given = market.get("correlation", 0.0)
    return np.array(given) if isinstance(given, list) else np.where(np.eye(len(market["assets"])), 1.0, given)


class PlainAsset:
    def __init__(self, market, index, horizon):
        self.terms, self.rate = market["assets"][index], market["rate"]
        listed = self.terms.get("dividends", [])
        self.falls = [(d["time"], d.get("amount", 0), 1 - d.get("fraction", 0)) for d in listed if d["time"] <= horizon]
        self.is_escrowed = market.get("dividend_model") == "escrowed"
        curves = [self.rate, self.terms["volatility"], self.terms.get("dividend_yield")]
        pillars = {time for curve in curves if isinstance(curve, dict) for time in curve["times"] if time < horizon}
        self.pillars = np.array(sorted({0.0, horizon, *pillars, *(fall[0] for fall in self.falls)}))
        self.start = self.terms["spot"] - float(self.escrow(0.0))

    def variance(self, time):
        return integral(self.terms["volatility"], time, 2)

    def carry(self, time):
        paid, quanto = integral(self.terms.get("dividend_yield", 0.0), time), self.terms.get("quanto")
        if not quanto:
            return integral(self.rate, time) - paid
        moves = np.sqrt(np.diff(self.variance(self.pillars)) * np.diff(self.pillars))
        accrued = np.interp(time, self.pillars, np.append(0.0, np.cumsum(moves)))
        return integral(quanto["rate"], time) - paid - quanto["fx_correlation"] * quanto["fx_volatility"] * accrued

    def growth(self, time):
        return np.exp(self.carry(time) + sum(np.log(kept) * (time >= when) for when, _, kept in self.falls))

    def escrow(self, time):
        to_come = sum(amount / self.growth(when) * (time < when) for when, amount, _ in self.falls)
        return self.is_escrowed * to_come * self.growth(time)

    def median(self, time):
        """Of the spot less its escrow."""
        return self.start * self.growth(time) * np.exp(-self.variance(time) / 2)
