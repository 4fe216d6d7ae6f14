"""The payoff at the nodes of a window. Spots factor into a part for each row and a part for each column."""

import math
from collections.abc import Iterator

import numpy as np
from numba import prange

from basketry.execution import checkpoint
from basketry.methods.fourier.lattice import Lattice, Shape, leading_axes, tensor_points
from basketry.methods.fourier.payoff import claim_of
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import normal_cdf, normal_density
from basketry.problem import FormulaClaim, Option, Payoff

_SUM, _MAX, _MIN = range(3)
_COMBINATIONS = {"basket": _SUM, "geometric": _SUM, "max": _MAX, "min": _MIN}
_OPTION_SLAB, _FORMULA_SLAB = 1 << 18, 1 << 15
# Three such factors still multiply to a finite number.
_LARGEST_LOG = 200.0


@kernel
def _underlying(levels: Array, leading: Array, trailing: Array, offsets: Array, combination: int) -> None:
    for column in range(len(levels)):
        levels[column] = leading[0] * trailing[0, column] + offsets[0]
    for term in range(1, len(leading)):
        factor, factors, offset = leading[term], trailing[term], offsets[term]
        if combination == _SUM:
            for column in range(len(levels)):
                levels[column] += factor * factors[column] + offset
        elif combination == _MAX:
            for column in range(len(levels)):
                levels[column] = max(levels[column], factor * factors[column] + offset)
        else:
            for column in range(len(levels)):
                levels[column] = min(levels[column], factor * factors[column] + offset)


@kernel
def _vanilla(values: Array, levels: Array, sign: float, strike: float, width: float, top: float, early: bool) -> None:
    """The smoothing kernel, a normal density times (3 - z^2) / 2, has no variance to undo."""
    if early:
        for column in range(len(values)):
            values[column] = max(values[column], min(max(sign * (levels[column] - strike), 0.0), top))
    elif width > 0.0:
        for column in range(len(values)):
            gain = min(sign * (levels[column] - strike), top)
            values[column] = gain * normal_cdf(gain / width) + 0.5 * width * normal_density(gain / width)
    else:
        for column in range(len(values)):
            values[column] = min(max(sign * (levels[column] - strike), 0.0), top)


@kernel
def _digital(values: Array, levels: Array, sign: float, strike: float, width: float, cash: float, early: bool) -> None:
    for column in range(len(values)):
        gain = sign * (levels[column] - strike)
        share = 1.0 if gain > 0.0 else 0.0
        if width > 0.0:
            share = normal_cdf(gain / width) + 0.5 * gain / width * normal_density(gain / width)
        held = values[column]
        values[column] = share * max(cash, held) + (1.0 - share) * max(0.0, held) if early else share * cash


@kernel(parallel=True)
def _pay_option(
    values: Array,
    leading: Array,
    trailing: Array,
    offsets: Array,
    combination: int,
    terms: Array,
    digital: bool,
    early: bool,
) -> None:
    sign, strike, width, most = terms[0], terms[1], terms[2], terms[3]
    for row in prange(len(values)):
        levels = np.empty(values.shape[1])
        _underlying(levels, leading[row], trailing, offsets, combination)
        if digital:
            _digital(values[row], levels, sign, strike, width, most, early)
        else:
            _vanilla(values[row], levels, sign, strike, width, most, early)


def _exp(logs: Array) -> Array:
    return np.exp(np.minimum(np.maximum(logs, -_LARGEST_LOG), _LARGEST_LOG))


def _smoothing_width(lattice: Lattice) -> float:
    """The lattice's smoothing, in units of the option's underlying near its strike."""
    if not lattice.smoothing.any():
        return 0.0
    option = claim_of(lattice.anchor)
    assert isinstance(option, Option)
    holdings, moves = option.weights * lattice.anchor.model.spots, lattice.basis * lattice.smoothing
    if option.on in ("max", "min"):
        slopes = option.strike * np.linalg.norm(moves, axis=1).mean(keepdims=True)
    elif option.on == "geometric":
        slopes = option.strike * option.weights @ moves
    elif holdings.min() < 0 < holdings.max() or not holdings.any():
        slopes = holdings @ moves
    else:
        slopes = option.strike / holdings.sum() * holdings @ moves
    return float(np.linalg.norm(slopes))


class Sampler:
    """Evaluates a claim on windows of one shape, a slab of rows at a time."""

    def __init__(self, claim: Payoff, lattice: Lattice, shape: Shape) -> None:
        self.claim, self.lattice, self.shape = claim, lattice, shape
        identity = np.eye(len(lattice.basis))
        if isinstance(claim, FormulaClaim):
            self._powers, self._weights = identity[list(claim.formula.assets)], np.ones(1)
        else:
            geometric = claim.on == "geometric"
            self._powers, self._weights = (claim.weights[None], np.ones(1)) if geometric else (identity, claim.weights)
            most = lattice.ceiling if claim.digital is None else claim.digital
            self._terms = np.array([claim.sign, claim.strike, _smoothing_width(lattice), most])
        self._slopes, split = self._powers @ lattice.basis, leading_axes(shape)
        self._to_middle = self._slopes.dot([count // 2 for count in shape])
        from_middle = [np.arange(count, dtype=np.float64) - count // 2 for count in shape]
        self._leading = np.ascontiguousarray(_exp(self._slopes[:, :split] @ tensor_points(from_middle[:split])).T)
        self._trailing = _exp(self._slopes[:, split:] @ tensor_points(from_middle[split:]))
        self.matrix_shape = (math.prod(shape[:split]), math.prod(shape[split:]))

    def slabs(self) -> Iterator[slice]:
        rows, columns = self.matrix_shape
        step = max(1, (_OPTION_SLAB if isinstance(self.claim, Option) else _FORMULA_SLAB) // columns)
        for first in range(0, rows, step):
            checkpoint()
            yield slice(first, min(first + step, rows))

    def pay(self, values: Array, time: float, corner: Array, early: bool, escrow: Array | None = None) -> None:
        """Writes the payoff over `values`, or if `early` the better of the two. Node 0 has the logs `corner`."""
        matrix = values.reshape(self.matrix_shape)
        for rows in self.slabs():
            self.pay_rows(matrix[rows], rows, time, corner, early, escrow)

    def pay_rows(
        self, values: Array, rows: slice, time: float, corner: Array, early: bool, escrow: Array | None = None
    ) -> None:
        middle = self._powers.dot(corner) + self._to_middle
        leading, claim = self._leading[rows] * (self._weights * _exp(middle)), self.claim
        offsets = np.zeros(len(middle)) if escrow is None else self._weights * self._powers.dot(escrow)
        if isinstance(claim, Option):
            digital = claim.digital is not None
            _pay_option(values, leading, self._trailing, offsets, _COMBINATIONS[claim.on], self._terms, digital, early)
            return
        spots = leading.T[:, :, None] * self._trailing[:, None, :]
        if offsets.any():
            spots += offsets[:, None, None]
        smooth = not early and bool(self.lattice.smoothing.any()) and claim.is_discontinuous
        payoff = self._formula(claim, time, spots, smooth)
        np.clip(payoff, values if early else -self.lattice.ceiling, self.lattice.ceiling, out=values)

    def _formula(self, claim: FormulaClaim, time: float, spots: Array, smooth: bool) -> Array:
        formula, clock = claim.formula, {"t": time}

        def by_asset(used: Array) -> list[Array | float]:
            known = dict(zip(formula.assets, used, strict=True))
            return [known.get(asset, 1.0) for asset in range(len(self.lattice.basis))]

        if not smooth:
            return formula.evaluate(clock, by_asset(spots))
        # Each step becomes a ramp as wide as the change of its margin over one cell.
        here = formula.margins(clock, by_asset(spots))
        moved = [formula.margins(clock, by_asset(spots * _exp(cell)[:, None, None])) for cell in self._slopes.T]
        widths = [
            np.nan_to_num(np.sqrt(sum((there[index] - here[index]) ** 2 for there in moved))) if switch.is_step else 0.0
            for index, switch in enumerate(formula.switches)
        ]
        return formula.evaluate(clock, by_asset(spots), widths)
