"""An asset's implied volatilities, and the local volatility that is fitted to them."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from basketry.execution import checkpoint
from basketry.market.surface import Carry, SurfaceFit, fit_surface
from basketry.numerics.arrays import Array
from basketry.schema.refusal import Location, Refusal
from basketry.schema.result import SurfaceMiss

# Quotes' worth of fits that a process keeps, so that trades, bumps and repeated requests share them.
_KEPT_QUOTES = 200_000
_fits: OrderedDict[bytes, SurfaceFit] = OrderedDict()
_lock = threading.Lock()


def _remembered(key: bytes, make: Callable[[], SurfaceFit]) -> SurfaceFit:
    with _lock:
        if key in _fits:
            _fits.move_to_end(key)
            return _fits[key]
    fit = make()
    with _lock:
        _fits[key] = fit
        excess = sum(100 + each.fitted.size for each in _fits.values()) - _KEPT_QUOTES
        while excess > 0 and len(_fits) > 1:
            excess -= 100 + _fits.popitem(last=False)[1].fitted.size
    return fit


@dataclass(frozen=True, eq=False)
class ImpliedSurface:
    """Shifts hold the quotes as they were given, and the fit follows from that of the `original`."""

    times: Array
    """Those that a scenario has let pass are 0 or less."""
    levels: Array
    """Strikes, or with `by_moneyness` strikes over the spot."""
    by_moneyness: bool
    values: Array
    """By time and strike, with NaN for no quote."""
    carry: Carry
    location: Location
    original: "ImpliedSurface | None" = None

    @property
    def strikes(self) -> Array:
        return self.levels * self.carry.spot if self.by_moneyness else self.levels

    @cached_property
    def fit(self) -> SurfaceFit:
        """To the expiries that are still to come."""
        live = self.times > 0
        inputs = (self.times[live], self.strikes, self.values[live], self.carry, checkpoint)
        follows = self.original is not None and live.all()
        try:
            return _remembered(self._key, lambda: (self._origin.fit.moved if follows else fit_surface)(*inputs))
        except Refusal as refusal:
            outside = refusal.location[:1] == ("dividends",)
            raise Refusal((*self.location[: -1 if outside else None], *refusal.location), refusal.message) from None

    @cached_property
    def misses(self) -> Array:
        """Fitted less quoted, like `values`."""
        misses = np.full(self.values.shape, np.nan)
        misses[self.times > 0] = self.fit.fitted - self.values[self.times > 0]
        return misses

    @property
    def worst_quote(self) -> tuple[int, int]:
        row, column = np.unravel_index(np.nanargmax(np.abs(self.misses)), self.misses.shape)
        return int(row), int(column)

    @property
    def report(self) -> SurfaceMiss:
        (row, column), rms = self.worst_quote, float(np.sqrt(np.nanmean(self.misses**2)))
        return SurfaceMiss(
            worst=abs(self.misses[row, column]), time=self.times[row], strike=self.strikes[column], rms=rms
        )

    def at(self, time: float, spot: Any) -> Any:
        """The local volatility just after `time`. It steps at each of `fit.starts`."""
        fit = self.fit
        period = max(int(np.searchsorted(fit.starts, time, side="right")) - 1, 0)
        return np.interp(np.log(np.maximum(spot, 1e-300)), fit.knots[period], fit.volatilities[period])

    def plus(self, amount: float | Array) -> "ImpliedSurface":
        return replace(self, values=self.values + amount, original=self._origin)

    def aged(self, years: float) -> "ImpliedSurface":
        if not np.isfinite(self.values[self.times > years]).any():
            raise Refusal((*self.location, "times"), "Every quote has expired by then. Move the date less far.")
        return replace(self, times=self.times - years, original=self._origin)

    def carried_by(self, carry: Carry) -> "ImpliedSurface":
        return self if carry == self.carry else replace(self, carry=carry, original=self._origin)

    @property
    def _origin(self) -> "ImpliedSurface":
        return self.original or self

    @cached_property
    def _key(self) -> bytes:
        parts = [self.times.tobytes(), self.strikes.tobytes(), self.values.tobytes(), repr(self.carry).encode()]
        return hashlib.sha256(b"|".join([*parts, self.original._key if self.original else b""])).digest()

    def __getstate__(self) -> dict[str, Any]:
        """The fit travels too, so that no task makes it again."""
        return {**vars(self), "fit": self.fit, "_key": self._key}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, fit=_remembered(state["_key"], lambda: state["fit"]))
