"""Checks a market and resolves it into a model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from basketry.market.curves import Curve, VolatilityCurve, VolatilityTable
from basketry.market.day_count import DayCounter, require_rising
from basketry.market.dividends import NO_DIVIDENDS, Dividends, Fall
from basketry.market.implied import ImpliedSurface
from basketry.models.correlation import correlation_matrix, fill_pairs, require_semidefinite
from basketry.models.doubts import doubt_of_fixings
from basketry.models.model import Model
from basketry.models.processes import FactorProcess, Heston, HullWhite, Merton, RandomClock, Rate, ShortRate, Volatility
from basketry.models.surfaces import surface_of, with_fitted_surface
from basketry.models.underlying import Quanto, Underlying
from basketry.numerics.arrays import Array
from basketry.schema import market as given
from basketry.schema.refusal import Location, Refusal
from basketry.schema.validation import require_count
from basketry.scripting import Formula, parse_formula

_SMALLEST_SPOT = 1e-15
_STOCHASTIC_RATES = (given.MeanRevertingRate, given.HullWhiteRate)
_RESERVED_FACTOR_NAMES = ("t", "S", "rate", "assets")


@dataclass(frozen=True)
class _Terms:
    """Resolves rates and volatilities, which may hold dates and formulas in the factors."""

    day_counter: DayCounter
    factor_names: Sequence[str]

    def formula(self, source: str, location: Location, *more: str) -> Formula:
        return parse_formula(source, location=location, variables=("t", *more, *self.factor_names))

    def pillars(self, curve: given.RateCurve | given.ImpliedVolatilityCurve, location: Location) -> tuple[Array, Array]:
        require_count(curve.values, len(curve.times), "time", (*location, "values"))
        return self.day_counter.pillars(curve.times, (*location, "times")), np.array(curve.values)

    def curve(self, rate: float | given.RateCurve, location: Location) -> Curve:
        return (
            Curve.of_zero_rates(*self.pillars(rate, location))
            if isinstance(rate, given.RateCurve)
            else Curve.flat(rate)
        )

    def rate(self, rate: given.Rate, location: Location) -> Rate:
        if isinstance(rate, float):  # first, since asking whether it is one of pydantic's models is slow
            return Curve.flat(rate)
        if isinstance(rate, given.FormulaRate):
            return self.formula(rate.formula, (*location, "formula"))
        if isinstance(rate, given.HullWhiteRate):
            return HullWhite(self.curve(rate.curve, (*location, "curve")), rate.speed, rate.volatility)
        if isinstance(rate, given.MeanRevertingRate):
            if rate.type == "cir" and min(rate.initial, rate.mean) < 0:
                field = "initial" if rate.initial < 0 else "mean"
                raise Refusal((*location, field), "A CIR rate cannot be negative. Send 0 or more, or use vasicek.")
            return ShortRate(rate.type, rate.initial, rate.mean, rate.speed, rate.volatility)
        return self.curve(rate, location)

    def volatility(self, volatility: given.Volatility, location: Location) -> Volatility:
        if isinstance(volatility, float):
            return VolatilityCurve.flat(volatility)
        if isinstance(volatility, given.HestonVolatility):
            return Heston(volatility.initial, volatility.mean, volatility.speed, volatility.volatility)
        if isinstance(volatility, given.LocalVolatilityFormula):
            return self.formula(volatility.formula, (*location, "formula"), "S")
        if isinstance(volatility, given.LocalVolatilityTable):
            return self._table(volatility, location)
        if isinstance(volatility, given.ImpliedVolatilityCurve):
            return self._implied(volatility, location)
        if isinstance(volatility, given.ImpliedVolatilitySurface):
            return surface_of(volatility, self.day_counter, location)
        return VolatilityCurve.flat(volatility)

    def _implied(self, curve: given.ImpliedVolatilityCurve, location: Location) -> VolatilityCurve:
        times, values = self.pillars(curve, location)
        total = values**2 * times
        for before in np.flatnonzero(np.diff(total) < -1e-12).tolist():
            raise Refusal(
                (*location, "values", before + 1),
                "Total variance (volatility^2 x time) falls at this pillar, which is an arbitrage. "
                f"Send a volatility of at least {np.sqrt(total[before] / times[before + 1]):.6g}.",
            )
        return VolatilityCurve(tuple(times.tolist()), tuple(values.tolist()))

    def _table(self, table: given.LocalVolatilityTable, location: Location) -> VolatilityTable:
        require_count(table.values, len(table.times), "time", (*location, "values"))
        for index, row in enumerate(table.values):
            require_count(row, len(table.spots), "spot", (*location, "values", index))
        require_rising(np.array(table.spots), (*location, "spots"))
        times = self.day_counter.pillars(table.times, (*location, "times"))
        return VolatilityTable(times, np.array(table.spots), np.array(table.values))

    def asset(self, asset: given.Asset, market: given.Market, rate: Rate, location: Location) -> Underlying:
        volatility, quanto = self.volatility(asset.volatility, (*location, "volatility")), None
        if terms := asset.quanto:
            foreign = self.curve(terms.rate, (*location, "quanto", "rate"))
            quanto = Quanto(foreign, terms.fx_volatility * terms.fx_correlation)
        falls = [Fall(self.day_counter.years(each.time), each.amount, 1 - each.fraction) for each in asset.dividends]
        escrowed = market.dividend_model == "escrowed" and not isinstance(volatility, ImpliedSurface)
        if asset.fixings and (latest := max(asset.fixings)) > self.day_counter.require_today("A fixing"):
            message = f"The fixing of {latest} is after today. Remove it, or move market.date."
            raise Refusal((*location, "fixings", latest.isoformat()), message)
        dividend_yield = self.rate(asset.dividend_yield, (*location, "dividend_yield"))
        dividends = Dividends.of(falls, escrowed) if falls else NO_DIVIDENDS
        doubt = doubt_of_fixings(asset.name, asset.fixings, asset.spot) if asset.fixings else None
        underlying = Underlying(asset.name, volatility, dividend_yield, dividends, quanto, asset.fixings, doubt)
        return with_fitted_surface(underlying, asset.spot, rate, market.jumps is not None)

    def factor(self, factor: given.Factor, location: Location) -> FactorProcess:
        if factor.floor is not None and factor.initial < factor.floor:
            raise Refusal((*location, "initial"), "The factor starts below its floor. Raise it or lower the floor.")
        drift = self.formula(factor.drift, (*location, "drift"))
        diffusion = self.formula(factor.diffusion, (*location, "diffusion"))
        return FactorProcess(factor.name, factor.initial, drift, diffusion, factor.floor)


def _check_names_and_spots(market: given.Market) -> None:
    seen: set[str] = set()
    for field in ("assets", "factors"):
        for index, item in enumerate(getattr(market, field)):
            location = ("market", field, index, "name")
            if item.name in seen:
                raise Refusal(location, f"The name '{item.name}' is used twice. Give each its own name.")
            if field == "factors" and (item.name in _RESERVED_FACTOR_NAMES or not item.name.isidentifier()):
                raise Refusal(location, f"Formulas could not refer to '{item.name}'. Use a plain word such as 'v'.")
            seen.add(item.name)
    for index, asset in enumerate(market.assets):
        if asset.spot < _SMALLEST_SPOT:
            message = f"The spot is below {_SMALLEST_SPOT:g}. Quote the asset in a smaller unit."
            raise Refusal(("market", "assets", index, "spot"), message)


def _motions(market: given.Market, names: tuple[str, ...]) -> tuple[tuple[str, ...], Array]:
    among_assets = correlation_matrix(market.correlation, names, ("market", "correlation"))
    hestons = {
        index: asset.volatility
        for index, asset in enumerate(market.assets)
        if type(asset.volatility) is given.HestonVolatility
    }
    motions = (
        *names,
        *(f"variance:{names[index]}" for index in hestons),
        *(["rate"] if type(market.rate) in _STOCHASTIC_RATES else []),
        *(f"yield:{asset.name}" for asset in market.assets if type(asset.dividend_yield) in _STOCHASTIC_RATES),
        *(factor.name for factor in market.factors),
    )
    if len(motions) == len(names) and not market.factor_correlation:
        return motions, among_assets
    for clash in set(names) & set(motions[len(names) :]):
        message = f"The name '{clash}' is taken by a part of this model. Rename the asset."
        raise Refusal(("market", "assets", names.index(clash), "name"), message)
    matrix = np.where(np.eye(len(motions)), 1.0, np.nan)
    matrix[: len(names), : len(names)] = among_assets
    for row, (index, heston) in enumerate(hestons.items(), len(names)):
        matrix[row, index] = matrix[index, row] = heston.correlation
    location = ("market", "factor_correlation")
    fill_pairs(matrix, market.factor_correlation, motions, location)
    matrix = np.clip(np.nan_to_num(matrix), -1.0, 1.0)
    require_semidefinite(matrix, location)
    return motions, matrix


def _jumps(jumps: given.Jumps | None, names: tuple[str, ...]) -> Merton | RandomClock | None:
    location = ("market", "jumps")
    if jumps is None:
        return None
    if isinstance(jumps, given.ClockJumps):
        require_count(jumps.theta, len(names), "asset", (*location, "theta"))
        return RandomClock(jumps.type, jumps.nu, np.array(jumps.theta))
    require_count(jumps.mean, len(names), "asset", (*location, "mean"))
    require_count(jumps.volatility, len(names), "asset", (*location, "volatility"))
    correlation = correlation_matrix(jumps.correlation, names, (*location, "correlation"))
    covariance = correlation * np.outer(jumps.volatility, jumps.volatility)
    return Merton(jumps.intensity, np.array(jumps.mean), covariance) if jumps.intensity > 0 else None


def require_sound_escrow(model: Model) -> None:
    """Checked for each contract and shift, since only the dividends up to its last observation count."""
    for index, asset in enumerate(model.assets if model.has_escrow else ()):
        location = ("market", "assets", index, "dividends")
        if asset.dividends.escrowed and asset.dividends.has_cash and not asset.has_known_carry(model.rate):
            message = (
                "Escrowed dividends are discounted at the asset's drift, which is random here. Use the spot model."
            )
            raise Refusal(location, message, "unsupported")
        if model.risky_spots[index] <= 0:
            message = (
                f"The dividends of '{asset.name}' are worth more than its spot. Check them, or use the spot model."
            )
            raise Refusal(location, message)


def require_finite_forwards(model: Model) -> None:
    """A random clock needs flat volatilities, and tails thin enough for each asset to have a mean."""
    if not isinstance(clock := model.jumps, RandomClock):
        return
    for index, volatility in enumerate(model.volatilities):
        if not (isinstance(volatility, VolatilityCurve) and volatility.is_flat):
            message = f"Jumps of type {clock.kind} need a constant volatility. Send one number."
            raise Refusal(("market", "assets", index, "volatility"), message)
        if clock.theta[index] + volatility.variance.values[0] / 2 >= clock.growth_limit:
            raise Refusal(
                ("market", "jumps", "theta", index),
                f"'{model.names[index]}' has no finite forward: theta + volatility^2 / 2 must be below "
                f"{clock.growth_limit:.6g}. Lower theta, nu or the volatility.",
            )


def resolve_market(market: given.Market) -> Model:
    _check_names_and_spots(market)
    names = tuple(asset.name for asset in market.assets)
    terms = _Terms(DayCounter(market.date, market.day_count), [factor.name for factor in market.factors])
    motions, correlation = _motions(market, names)
    rate, driver = terms.rate(market.rate, ("market", "rate")), None
    curve = market.rate.curve if type(market.rate) is given.HullWhiteRate else market.rate
    if market.driver is not None:
        variables = ("t", "rate", "Y", "hedge")
        driver = parse_formula(market.driver, location=("market", "driver"), variables=variables, assets=names)
    model = Model(
        assets=tuple(
            terms.asset(asset, market, rate, ("market", "assets", index)) for index, asset in enumerate(market.assets)
        ),
        spots=np.array([asset.spot for asset in market.assets]),
        rate=rate,
        factors=tuple(terms.factor(each, ("market", "factors", index)) for index, each in enumerate(market.factors)),
        motions=motions,
        correlation=correlation,
        jumps=_jumps(market.jumps, names),
        driver=driver,
        rate_pillars=tuple(map(terms.day_counter.years, curve.times)) if type(curve) is given.RateCurve else (),
    )
    require_finite_forwards(model)
    return model
