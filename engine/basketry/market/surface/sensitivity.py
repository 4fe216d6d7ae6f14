"""How a fit follows its inputs.

With J a slice's Jacobian and P its penalty's Hessian, both held at the fit, the parameters u keep
J' (misses - misses at the fit) + P (u - u at the fit) = 0. That is the fit's own optimality condition to Gauss and
Newton's order. `followed` solves it and `pullback` differentiates it, so the two agree whatever the misses are.
"""

from dataclasses import dataclass, replace

import numpy as np

from basketry.market.surface.bootstrap import Calibration, tabulated
from basketry.market.surface.least_squares import Checkpoint, Penalty
from basketry.market.surface.pricer import Evaluation, SlicePricer
from basketry.market.surface.quotes import Quotes
from basketry.numerics.arrays import Array

# In log volatility. A second difference over a bump of 0.1% then keeps two digits of the model's own response.
_SETTLED = 1e-8


@dataclass(frozen=True)
class _LinearSlice:
    pricer: SlicePricer
    at: Evaluation
    tangents: Array
    gain: Array
    """(J' J + P)^-1 J': the parameters' derivatives by the targets."""
    restoring: Array
    """(J' J + P)^-1 P."""

    def follow(self, pricer: SlicePricer, state: Array) -> Evaluation | None:
        """Broyden's iteration, and a true Jacobian whenever that stalls."""
        at = pricer.evaluate(state, self.at.parameters)
        inverse: Array = np.eye(at.parameters.size)
        error, fresh = self._error(at), False
        for _ in range(60):
            if np.abs(error).max() < _SETTLED:
                return at
            step = -inverse @ error
            step /= max(2 * np.abs(step).max(), 1.0)
            for _ in range(8 if fresh else 1):
                trial = pricer.evaluate(state, at.parameters + step)
                new_error = self._error(trial)
                if new_error @ new_error < error @ error:
                    break
                step /= 2
            else:
                if fresh:
                    # Rounding in the far wings can stop it a little short.
                    return at if np.abs(error).max() < 1000 * _SETTLED else None
                slopes = self.gain @ pricer.derivatives(at)[0] + self.restoring
                inverse, fresh = np.linalg.pinv(slopes).astype(float), True
                continue
            change = new_error - error
            inverse += (step - inverse @ change)[:, None] * (change / (change @ change))
            at, error, fresh = trial, new_error, False
        return None

    def _error(self, at: Evaluation) -> Array:
        return self.gain @ (at.misses - self.at.misses) + self.restoring @ (at.parameters - self.at.parameters)


class Linearisation:
    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._slices = []
        layout, quotes = calibration.layout.bare(), calibration.quotes
        state = layout.grid.payoffs(quotes.carry.spot)
        for index, smile in enumerate(quotes.smiles()):
            pricer = layout.pricer(index, smile)
            at = pricer.evaluate(state, calibration.parameters[index])
            jacobian, tangents = pricer.derivatives(at)
            penalty = Penalty(smile, layout.knots[index]).terms(at.parameters, calibration.smoothings[index])[2]
            inverse = np.linalg.inv(jacobian.T @ jacobian + penalty)
            at = replace(at, stages=[])
            self._slices.append(_LinearSlice(pricer, at, tangents, inverse @ jacobian.T, inverse @ penalty))
            state = at.state

    def followed(self, quotes: Quotes, shift: float, checkpoint: Checkpoint) -> Calibration | None:
        """The fit to `quotes`, whose log strikes have moved by `shift`; None if it cannot be reached from here."""
        smiles = quotes.smiles()
        layout = self._calibration.layout.moved(smiles, shift)
        state, parameters, prices = layout.grid.payoffs(quotes.carry.spot), [], []
        for index, (smile, linear) in enumerate(zip(smiles, self._slices, strict=True)):
            checkpoint()
            at = linear.follow(layout.pricer(index, smile), state)
            if at is None:
                return None
            state = at.state
            parameters.append(at.parameters)
            prices.append(at.prices)
        fitted = tabulated(quotes, smiles, prices)
        return Calibration(quotes, quotes, layout.bare(), parameters, self._calibration.smoothings, fitted)

    def pullback(self, gradient: list[Array]) -> Array:
        by_quotes = np.zeros(self._calibration.quotes.values.shape)
        by_state = np.zeros(self._calibration.layout.grid.size)
        for linear, by_volatilities in zip(self._slices[::-1], gradient[::-1], strict=True):
            smile = linear.pricer.smile
            by_targets = (by_volatilities * np.exp(linear.at.parameters) + by_state @ linear.tangents) @ linear.gain
            by_quotes[smile.row, smile.columns] = by_targets * smile.vegas(smile.values) / smile.vegas(smile.targets)
            by_state = linear.pricer.pull_back(linear.at, by_state, -by_targets)
        return by_quotes
