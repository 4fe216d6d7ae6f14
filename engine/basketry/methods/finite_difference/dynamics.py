"""Any model as one system of diffusions: the factors that matter, then the logs of the assets that matter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from basketry.numerics.arrays import Array
from basketry.problem import (
    Curve,
    FactorProcess,
    Heston,
    HullWhite,
    Problem,
    Rate,
    ShortRate,
    TabulatedVolatility,
    VolatilityCurve,
    VolatilityTable,
)
from basketry.scripting import Formula, Switch
from basketry.scripting.operations import Values

_CELL_POINTS = (np.arange(8) - 3.5) / 8


@dataclass(frozen=True)
class Variable:
    """A diffusion that is not an asset."""

    name: str
    process: Heston | ShortRate | HullWhite | FactorProcess
    foreign_to: int | None = None  # the asset under whose measure the process is stated

    @property
    def initial(self) -> float:
        return 0.0 if isinstance(self.process, HullWhite) else self.process.initial

    @property
    def has_square_root(self) -> bool:
        return isinstance(self.process, Heston) or (isinstance(self.process, ShortRate) and self.process.kind == "cir")

    @property
    def floor(self) -> float:
        if isinstance(self.process, FactorProcess) and self.process.floor is not None:
            return self.process.floor
        return 0.0 if self.has_square_root else -np.inf

    def motion(self, values: dict[str, Values]) -> tuple[Values, Values]:
        """Its drift and diffusion."""
        process, level = self.process, values[self.name]
        if isinstance(process, FactorProcess):
            return _evaluate(process.drift, values), _evaluate(process.diffusion, values)
        mean = 0.0 if isinstance(process, HullWhite) else process.mean
        return process.speed * (mean - level), process.volatility * (np.sqrt(level) if self.has_square_root else 1.0)

    def reversion(self, values: dict[str, Values]) -> float:
        """The typical rate at which it is pulled back, around `values`."""
        if not isinstance(self.process, FactorProcess):
            return self.process.speed
        nudge = 1e-6 * (np.abs(values[self.name]) + 1e-3)
        here = _evaluate(self.process.drift, values)
        there = _evaluate(self.process.drift, {**values, self.name: values[self.name] + nudge})
        return float(np.median((here - there) / nudge))


class Motion(NamedTuple):
    """Drifts and diffusions of the variables, then of the log spots, and the discount rate."""

    drifts: list[Values]
    diffusions: list[Values]
    discount: Values


class Dynamics:
    def __init__(self, problem: Problem) -> None:
        self.model = model = problem.model
        self.assets = problem.product.assets or (0,)
        parts = [model.rate, *(part[asset] for asset in self.assets for part in (model.yields, model.volatilities))]
        named = {"rate": (model.rate, None)} | {f"yield:{model.names[i]}": (model.yields[i], i) for i in self.assets}
        self.variables = [
            Variable(name, *rate) for name, rate in named.items() if isinstance(rate[0], ShortRate | HullWhite)
        ]
        self._formulas = [part for part in parts if isinstance(part, Formula)]
        self.variables += self._factors_in_use()
        for asset in self.assets:
            if isinstance(heston := model.volatilities[asset], Heston):
                self.variables.append(Variable(f"variance:{model.names[asset]}", heston))
        rows = [*(model.motion(variable.name) for variable in self.variables), *self.assets]
        self.correlation: Array = model.correlation[np.ix_(rows, rows)]
        self.names = (*(variable.name for variable in self.variables), *(model.names[i] for i in self.assets))
        self.log_spots: Array = np.log(model.spots[list(self.assets)])
        self.is_local = any(isinstance(part, VolatilityTable) for part in parts) or self._reads("S")
        self.is_steady = not (self._reads("t") or any(map(_changes_with_time, parts)))

    @property
    def has_kinks(self) -> bool:
        volatilities = (self.model.volatilities[asset] for asset in self.assets)
        return any(map(_switches_in_space, self._formulas)) or any(map(_has_kinks_in_spot, volatilities))

    @property
    def is_discontinuous(self) -> bool:
        return any(switch.is_step for formula in self._formulas for switch in _switches_in_space(formula))

    def breakpoints(self, horizon: float) -> list[float]:
        """The times before `horizon` at which a curve steps, or a formula switches on the time alone."""
        switching = (time for formula in self._formulas for time in formula.switching_times(horizon))
        return sorted({*self.model.breakpoints(horizon), *switching})

    def _factors_in_use(self) -> list[Variable]:
        remaining, found = {factor.name: factor for factor in self.model.factors}, set()
        while fresh := [name for name in remaining if self._reads(name)]:
            for name in fresh:
                factor = remaining.pop(name)
                found.add(name)
                self._formulas += [factor.drift, factor.diffusion]
        return [Variable(factor.name, factor) for factor in self.model.factors if factor.name in found]

    def _reads(self, name: str) -> bool:
        return any(name in formula.variables for formula in self._formulas)

    def all_spots(self, log_spots: Sequence[Values] | Array) -> list[Values]:
        """A spot for every asset of the market; those that do not matter stay at today's."""
        spots: list[Values] = self.model.spots.tolist()
        for asset, log_spot in zip(self.assets, log_spots, strict=True):
            spots[asset] = np.exp(log_spot)
        return spots

    def named(self, time: float, levels: Sequence[Values]) -> dict[str, Values]:
        return {"t": time} | {variable.name: level for variable, level in zip(self.variables, levels, strict=True)}

    def motion(
        self,
        start: float,
        end: float,
        levels: Sequence[Values],
        log_spots: Sequence[Values],
        cells: Sequence[Values] = (),
    ) -> Motion:
        """Over a short period: curves are averaged, and formulas are taken at its middle.

        A local volatility with kinks is averaged over `cells`, their widths in each log spot.
        """
        model, values = self.model, self.named((start + end) / 2, levels)
        discount = _rate(model.rate, "rate", start, end, values)
        volatilities = {}
        for row, (asset, log_spot) in enumerate(zip(self.assets, log_spots, strict=True)):
            if cells and _has_kinks_in_spot(model.volatilities[asset]):
                across = log_spot + np.multiply.outer(_CELL_POINTS, cells[row])
                volatilities[asset] = self._volatility(asset, start, end, values, across).mean(axis=0)
            else:
                volatilities[asset] = self._volatility(asset, start, end, values, log_spot)
        drifts, diffusions = [], []
        for row, variable in enumerate(self.variables):
            drift, diffusion = variable.motion(values)
            if (foreign := variable.foreign_to) is not None:
                correlation = self.correlation[row, len(self.variables) + self.assets.index(foreign)]
                drift = drift - correlation * diffusion * volatilities[foreign] if correlation else drift
            drifts.append(drift)
            diffusions.append(diffusion)
        for asset, volatility in volatilities.items():
            carry: Values = _average(model.carries[asset], start, end)
            if not isinstance(model.rate, Curve):
                carry = carry + discount
            if not isinstance(model.yields[asset], Curve):
                carry = carry - _rate(model.yields[asset], f"yield:{model.names[asset]}", start, end, values)
            drifts.append(carry - volatility**2 / 2)
            diffusions.append(volatility)
        return Motion(drifts, diffusions, discount)

    def _volatility(self, asset: int, start: float, end: float, values: dict[str, Values], log_spot: Values) -> Any:
        volatility = self.model.volatilities[asset]
        if isinstance(volatility, VolatilityCurve):
            return max(_average(volatility.variance, start, end), 0.0) ** 0.5
        if isinstance(volatility, Heston):
            return np.sqrt(values[f"variance:{self.model.names[asset]}"])
        if isinstance(volatility, TabulatedVolatility):
            return volatility.at((start + end) / 2, np.exp(log_spot))
        return _evaluate(volatility, {**values, "S": np.exp(log_spot)})


def _switches_in_space(formula: Formula) -> list[Switch]:
    return [switch for switch in formula.switches if formula.program.variables_in([switch.instruction]) - {"t"}]


def _has_kinks_in_spot(part: object) -> bool:
    return isinstance(part, VolatilityTable) or (
        isinstance(part, Formula) and bool(_switches_in_space(part)) and "S" in part.variables
    )


def _changes_with_time(part: object) -> bool:
    if isinstance(part, Curve | VolatilityCurve):
        return not part.is_flat
    return isinstance(part, HullWhite) or (isinstance(part, VolatilityTable) and len(part.times) > 1)


def _evaluate(formula: Formula, values: dict[str, Values]) -> Array:
    """In the shape of the variables that it reads, and no larger."""
    return formula.evaluate({name: values[name] for name in formula.variables})


def _average(curve: Curve, start: float, end: float) -> float:
    if curve.is_flat or end - start < 1e-9:
        return float(curve.at(start))
    return float(curve.integral(end) - curve.integral(start)) / (end - start)


def _rate(rate: Rate, name: str, start: float, end: float, values: dict[str, Values]) -> Values:
    if isinstance(rate, Curve):
        return _average(rate, start, end)
    if isinstance(rate, HullWhite):
        return values[name] + _average(rate.curve, start, end) + rate.convexity((start + end) / 2)
    return values[name] if isinstance(rate, ShortRate) else _evaluate(rate, values)
