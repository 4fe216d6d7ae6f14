"""Any model as one system of diffusions: the factors that matter, then the logs of the assets that matter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from basketry.market.dividends import Fall
from basketry.models.correlation import lowest_eigenvalue
from basketry.numerics.arrays import Array
from basketry.problem import (
    Curve,
    FactorProcess,
    Heston,
    HullWhite,
    ImpliedSurface,
    Problem,
    Rate,
    ShortRate,
    TabulatedVolatility,
    VolatilityCurve,
)
from basketry.scripting import Formula, Switch
from basketry.scripting.operations import Values

_CELL_POINTS = (np.arange(8) - 3.5) / 8
_LEAST_LEFT = 0.1
_SINGULAR = 0.015  # for two assets, a correlation beyond 0.985
_MOST_PILLARS, _MOST_PILLARS_ON_ONE_AXIS = 24, 400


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
        self.falls: dict[float, list[tuple[int, Fall]]] = {}
        """By ex-time: the row of each asset that falls then, and its dividend."""
        for row, asset in enumerate(self.assets):
            for fall in model.assets[asset].dividends.falls:
                self.falls.setdefault(fall.time, []).append((row, fall))
        dividends = {asset: model.assets[asset].dividends for asset in self.assets}
        self._escrowed = [asset for asset, each in dividends.items() if each.escrowed and each.has_cash]
        self.has_surface = any(isinstance(part, ImpliedSurface) for part in parts)
        is_tabulated = any(isinstance(part, TabulatedVolatility) for part in parts)
        self.is_local = is_tabulated or bool(self._escrowed) or self._reads("S")
        parts += [model.carries[asset] for asset in self.assets]
        self.is_steady = not (self._reads("t") or self._escrowed or any(map(_changes_with_time, parts)))

    @cached_property
    def least_eigenvalue(self) -> float:
        """Of the assets' correlation."""
        assets = slice(len(self.variables), None)
        return lowest_eigenvalue(self.correlation[assets, assets]) if len(self.assets) > 1 else 1.0

    @property
    def is_singular(self) -> bool:
        return self.least_eigenvalue < _SINGULAR

    @cached_property
    def has_kinks(self) -> bool:
        volatilities = (self.model.volatilities[asset] for asset in self.assets)
        return any(map(_switches_in_space, self._formulas)) or any(map(_has_kinks_in_spot, volatilities))

    @property
    def is_discontinuous(self) -> bool:
        return any(switch.is_step for formula in self._formulas for switch in _switches_in_space(formula))

    def breakpoints(self, horizon: float) -> list[float]:
        """The times before `horizon` at which a curve steps, or a formula switches on the time alone.

        Where there are many, steps average the curves, and stop only where a surface steps.
        """
        switching = (time for formula in self._formulas for time in formula.switching_times(horizon))
        times = {*self.model.breakpoints(horizon), *switching}.difference(self.model.ex_times)
        if len(times) > (_MOST_PILLARS if len(self.names) > 1 else _MOST_PILLARS_ON_ONE_AXIS):
            surfaces = (self.model.volatilities[asset] for asset in self.assets)
            times = {time for each in surfaces if isinstance(each, ImpliedSurface) for time in each.fit.starts.tolist()}
        return sorted(time for time in times if 0 < time < horizon)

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

    def fallen_by(self, time: float, log_spots: Sequence[Values] | Array) -> list[Values]:
        """The change of each log spot at an ex-time. It stops short of wiping a spot out, so is for sizing only,
        or for spots that are far above their dividends.
        """
        changes: list[Values] = [0.0] * len(self.assets)
        for row, fall in self.falls.get(time, ()):
            changes[row] = np.log(
                np.maximum(fall.kept - fall.amount * np.exp(-log_spots[row]), _LEAST_LEFT * fall.kept)
            )
        return changes

    def named(self, time: Values, levels: Sequence[Values]) -> dict[str, Values]:
        return {"t": time} | {variable.name: level for variable, level in zip(self.variables, levels, strict=True)}

    def motion(
        self,
        start: Values,
        end: Values,
        levels: Sequence[Values],
        log_spots: Sequence[Values],
        cells: Sequence[Values] = (),
        known: Mapping[int, Values] | None = None,
    ) -> Motion:
        """Over a short period, or a column of them: curves are averaged, and formulas are taken at its middle.

        `known` has the volatilities of some assets. A formula with kinks is averaged over `cells`, their widths in
        each log spot; `local_volatility.py` says why the mean is harmonic.
        """
        model, values = self.model, self.named((start + end) / 2, levels)
        discount = _rate(model.rate, "rate", start, end, values)
        volatilities = {}
        for row, (asset, log_spot) in enumerate(zip(self.assets, log_spots, strict=True)):
            if known and asset in known:
                volatilities[asset] = known[asset]
            elif cells and _has_kinks_in_spot(model.volatilities[asset]):
                across = log_spot + np.multiply.outer(_CELL_POINTS, cells[row])
                volatilities[asset] = (self._volatility(asset, start, end, values, across) ** -2).mean(axis=0) ** -0.5
            else:
                volatilities[asset] = self._volatility(asset, start, end, values, log_spot)
            if asset in self._escrowed:
                # The axis holds the whole spot, of which only the part above the escrow moves.
                escrow = model.assets[asset].dividends.cash_to_come(values["t"], model.carries[asset])
                volatilities[asset] = volatilities[asset] * np.maximum(1 - escrow * np.exp(-log_spot), 0.0)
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
            if not isinstance(model.rate, Curve) and not model.assets[asset].quanto:
                carry = carry + discount
            if loading := model.assets[asset].quanto_loading:
                carry = carry - loading * volatility
            if not isinstance(model.yields[asset], Curve):
                carry = carry - _rate(model.yields[asset], f"yield:{model.names[asset]}", start, end, values)
            drifts.append(carry - volatility**2 / 2)
            diffusions.append(volatility)
        return Motion(drifts, diffusions, discount)

    def _volatility(self, asset: int, start: Any, end: Any, values: dict[str, Values], log_spot: Values) -> Any:
        volatility = self.model.volatilities[asset]
        if isinstance(volatility, VolatilityCurve):
            return np.maximum(_average(volatility.variance, start, end), 0.0) ** 0.5
        if isinstance(volatility, Heston):
            return np.sqrt(values[f"variance:{self.model.names[asset]}"])
        if isinstance(volatility, TabulatedVolatility):
            return volatility.at((start + end) / 2, np.exp(log_spot))
        return _evaluate(volatility, {**values, "S": np.exp(log_spot)})


_known: WeakKeyDictionary[Problem, Dynamics] = WeakKeyDictionary()


def dynamics_of(problem: Problem) -> Dynamics:
    """Shared by all the grids of a problem, since a small one takes little longer to solve."""
    if problem not in _known:
        _known[problem] = Dynamics(problem)
    return _known[problem]


def _switches_in_space(formula: Formula) -> list[Switch]:
    return [switch for switch in formula.switches if formula.program.variables_in([switch.instruction]) - {"t"}]


def _has_kinks_in_spot(part: object) -> bool:
    return isinstance(part, TabulatedVolatility) or (
        isinstance(part, Formula) and bool(_switches_in_space(part)) and "S" in part.variables
    )


def _changes_with_time(part: object) -> bool:
    if isinstance(part, Curve | VolatilityCurve):
        return not part.is_flat
    return isinstance(part, HullWhite) or (isinstance(part, TabulatedVolatility) and len(part.times) > 1)


def _evaluate(formula: Formula, values: dict[str, Values]) -> Array:
    """In the shape of the variables that it reads, and no larger."""
    return formula.evaluate({name: values[name] for name in formula.variables})


def _average(curve: Curve, start: Values, end: Values) -> Values:
    if curve.is_flat:
        return curve.values[0]
    end = np.maximum(end, start + 1e-9)
    return (curve.integral(end) - curve.integral(start)) / (end - start)


def _rate(rate: Rate, name: str, start: Any, end: Any, values: dict[str, Values]) -> Values:
    if isinstance(rate, Curve):
        return _average(rate, start, end)
    if isinstance(rate, HullWhite):
        return values[name] + _average(rate.curve, start, end) + rate.convexity((start + end) / 2)
    return values[name] if isinstance(rate, ShortRate) else _evaluate(rate, values)
