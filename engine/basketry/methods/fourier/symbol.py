"""The factor by which one step multiplies each frequency: a characteristic function made periodic.

Cut off at the grid's highest frequency, a characteristic function is the transform of a kernel that rings far and
wide, and carries a call's largest values across the grid. So the independent normal parts get a short kernel on the
nodes, and what correlation and jumps add to them fades out smoothly towards the highest frequency.
"""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from numba import prange
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray
from scipy.special import erfc

from basketry.execution import checkpoint
from basketry.methods.fourier.lattice import Shape, leading_axes, tensor_points
from basketry.methods.fourier.process import Increment
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import exp
from basketry.problem import Merton

Spectrum = NDArray[np.complex128]

STENCIL_RADIUS = 4
_STENCIL = np.arange(-STENCIL_RADIUS, STENCIL_RADIUS + 1)
_DEGREES = np.arange(len(_STENCIL))
_NORMAL_MOMENTS = np.array([0.0 if degree % 2 else math.prod(range(1, degree, 2)) for degree in _DEGREES])
_NO_JUMPS, _MERTON, _GAMMA, _INVERSE_GAUSSIAN = range(4)
_NEGLIGIBLE_EXPONENT = -45.0
_SLAB = 1 << 20


@dataclass(frozen=True)
class Band:
    """The frequencies of one axis that a transform holds: `first`, `first + stride`, ... of its `nodes`."""

    nodes: int
    count: int
    first: int = 0
    stride: int = 1

    @property
    def frequencies(self) -> Array:
        """In radians a cell, from -pi to pi."""
        index = self.first + self.stride * np.arange(self.count)
        return 2 * np.pi / self.nodes * np.where(2 * index > self.nodes, index - self.nodes, index)


def real_bands(shape: Shape) -> list[Band]:
    return [*(Band(nodes, nodes) for nodes in shape[:-1]), Band(shape[-1], shape[-1] // 2 + 1)]


def _normal_transform(frequencies: Array, mean: float, variance: float, orders: int) -> Spectrum:
    values = np.exp(frequencies * (1j * mean - 0.5 * variance * frequencies))
    return values * (1j * frequencies) ** np.arange(orders)[:, None]


def matched_weights(mean: float, variance: float, orders: int) -> Array:
    """On the nine nodes around the mean, with a column for each derivative in it."""
    moments = [_NORMAL_MOMENTS * max(variance, 0.0) ** (_DEGREES // 2)]
    for _ in range(1, orders):
        moments.append(_DEGREES * np.roll(moments[-1], 1))
    return np.linalg.solve((round(mean) + _STENCIL - mean) ** _DEGREES[:, None], np.transpose(moments)).astype(float)


def _node_kernel(band: Band, mean: float, variance: float, orders: int) -> Spectrum:
    """The transform of weights on the nodes that stand for a normal law, and its derivatives in the mean.

    A law wider than a cell is sampled. A narrower one gets the nine weights that match its first eight moments.
    """
    frequencies = band.frequencies
    if variance >= 1.0:
        aliases = (0.0, -2 * np.pi, 2 * np.pi) if variance < 10.0 else (0.0,)
        return np.sum([_normal_transform(frequencies + alias, mean, variance, orders) for alias in aliases], axis=0)
    shift = np.exp(1j * (round(mean) - STENCIL_RADIUS) * frequencies)
    return polyval(np.exp(1j * frequencies), matched_weights(mean, variance, orders)) * shift


_short_node_kernel = lru_cache(maxsize=256)(_node_kernel)


def _fade(band: Band) -> Array:
    """1 at low frequencies and 0 at the highest. A short axis cannot afford a gentle slope."""
    width, height = min(band.nodes / 1000, 0.06), np.abs(band.frequencies) / np.pi
    return np.where(height < 1 - 1e-9, 0.5 * erfc((height - 1) / width + 4), 0.0)


@dataclass(frozen=True, eq=False)
class Term:
    """A product of one table for each axis. A table has a row for each derivative in the step's mean."""

    weight: float
    tables: list[Spectrum]

    def factors(self) -> tuple[Spectrum, Spectrum]:
        """A factor for each row of the spectrum and one for each column."""

        def product(tables: list[Spectrum], weight: float) -> Spectrum:
            return reduce(np.multiply.outer, [table[0] for table in tables], np.full(1, weight + 0j)).ravel()

        split = leading_axes(tuple(table.shape[1] for table in self.tables))
        return product(self.tables[:split], self.weight), product(self.tables[split:], 1.0)


@dataclass(frozen=True, eq=False)
class Symbol:
    """The sum of `plain` terms and, unless the axes are independent, of `coupled` times exp(coupling)."""

    step: Increment
    bands: list[Band]
    plain: list[Term]
    coupled: Term | None

    @classmethod
    def of(cls, step: Increment, mean: Array, bands: list[Band], orders: int = 1) -> "Symbol":
        """`step` and `mean` are in cells."""
        axes = list(zip(bands, mean.tolist(), np.diag(step.covariance).tolist(), strict=True))
        on_nodes = [(_short_node_kernel if axis[0].count < 1024 else _node_kernel)(*axis, orders) for axis in axes]
        if step.is_separable:
            return cls(step, bands, [Term(1.0, on_nodes)], None)
        # What the jumps leave of the highest frequencies: the chance of moving less than a cell.
        jumps = step.jump_exponent(1j * np.pi * step.jump_mean - 0.5 * np.pi**2 * np.diag(step.jump_covariance))
        staying = float(np.exp(jumps.real.mean()))
        faded = [
            _fade(band) * _normal_transform(band.frequencies, shift, spread, orders) for band, shift, spread in axes
        ]
        shifts = [_fade(band) * _normal_transform(band.frequencies, shift, 0.0, orders) for band, shift, _ in axes]
        return cls(step, bands, [Term(staying, on_nodes), Term(-staying, faded)], Term(1.0, shifts))

    def values(self) -> Spectrum:
        """Of a symbol that has a coupled term."""
        assert self.coupled is not None
        values = np.ones([band.count for band in self.bands], dtype=complex)
        self.couple(values)
        scale(values, *self.coupled.factors())
        for term in self.plain:
            by_row, by_column = term.factors()
            _add_products(values.reshape(len(by_row), -1), by_row, by_column)
        return values

    def couple(self, spectrum: Spectrum) -> None:
        """Multiplies by the step's own characteristic function, in place."""
        step, split = self.step, leading_axes(spectrum.shape)
        frequencies = [band.frequencies for band in self.bands]
        leading, trailing = tensor_points(frequencies[:split]), tensor_points(frequencies[split:])

        def row_part(matrix: Array) -> Array:
            own = -0.5 * np.sum(leading * (matrix[:split, :split] @ leading), axis=0)
            return np.vstack([own, -matrix[split:, :split] @ leading])

        def column_part(matrix: Array) -> Array:
            return -0.5 * np.sum(trailing * (matrix[split:, split:] @ trailing), axis=0)

        forms = (step.covariance, step.jump_covariance)
        by_row = np.ascontiguousarray(np.vstack([step.jump_mean[:split] @ leading, *map(row_part, forms)]).T)
        by_column = np.vstack([step.jump_mean[split:] @ trailing, *map(column_part, forms), trailing])
        matrix, rows = spectrum.reshape(len(by_row), -1), max(1, _SLAB // trailing.shape[1])
        for first in range(0, len(matrix), rows):
            checkpoint()
            _couple(matrix[first : first + rows], by_row[first : first + rows], by_column, *_jump_law(step))


def _jump_law(step: Increment) -> tuple[int, float, float]:
    if step.jumps is None:
        return _NO_JUMPS, 0.0, 0.0
    if isinstance(step.jumps, Merton):
        return _MERTON, float(step.years), float(step.jumps.intensity)
    return _GAMMA if step.jumps.kind == "variance_gamma" else _INVERSE_GAUSSIAN, float(step.years), float(step.jumps.nu)


def scale(spectrum: Spectrum, by_row: Spectrum, by_column: Spectrum) -> None:
    """Multiplies by a term's factors, in place."""
    _multiply_by_products(spectrum.reshape(len(by_row), -1), by_row, by_column)


@kernel(parallel=True)
def _multiply_by_products(matrix: Spectrum, by_row: Spectrum, by_column: Spectrum) -> None:
    for row in prange(len(by_row)):
        for column in range(len(by_column)):
            matrix[row, column] *= by_row[row] * by_column[column]


@kernel
def _add_products(matrix: Spectrum, by_row: Spectrum, by_column: Spectrum) -> None:
    for row in range(len(by_row)):
        for column in range(len(by_column)):
            matrix[row, column] += by_row[row] * by_column[column]


@kernel
def _quadratic_form(row_part: Array, column_part: Array, frequencies: Array) -> Array:
    form = np.empty(len(column_part))
    for column in range(len(form)):
        form[column] = row_part[0] + column_part[column]
    for axis in range(len(frequencies)):
        for column in range(len(form)):
            form[column] += row_part[axis + 1] * frequencies[axis, column]
    return form


@kernel
def _jump_exponent(argument: complex, law: int, parameter: float) -> complex:
    if law == _MERTON:
        return parameter * (cmath.exp(argument) - 1.0) if argument.real > _NEGLIGIBLE_EXPONENT else -parameter + 0j
    if law == _INVERSE_GAUSSIAN:
        return 2.0 * argument / (1.0 + cmath.sqrt(1.0 - 2.0 * parameter * argument))
    # The real part goes through log1p, so that a clock of tiny variance keeps its digits.
    real, imaginary = -parameter * argument.real, -parameter * argument.imag
    modulus = 0.5 * math.log1p(real * (2.0 + real) + imaginary * imaginary)
    return complex(-modulus / parameter, -math.atan(imaginary / (1.0 + real)) / parameter)


@kernel(parallel=True)
def _couple(matrix: Spectrum, by_row: Array, by_column: Array, law: int, years: float, parameter: float) -> None:
    """Each part holds the jumps' mean times the frequency, the diffusion's quadratic form, then the jumps'."""
    second = len(by_column) - 1
    for row in prange(len(matrix)):
        values, diffusion = matrix[row], _quadratic_form(by_row[row, 1:second], by_column[1], by_column[3:])
        if law == _NO_JUMPS:
            for column in range(len(values)):
                diffusion[column] = exp(diffusion[column] if diffusion[column] > _NEGLIGIBLE_EXPONENT else -1e3)
            for column in range(len(values)):
                values[column] = complex(
                    values[column].real * diffusion[column], values[column].imag * diffusion[column]
                )
        else:
            jump = _quadratic_form(by_row[row, second:], by_column[2], by_column[3:])
            for column in range(len(values)):
                if diffusion[column] > _NEGLIGIBLE_EXPONENT:
                    argument = complex(jump[column], by_row[row, 0] + by_column[0, column])
                    values[column] *= cmath.exp(diffusion[column] + years * _jump_exponent(argument, law, parameter))
                else:
                    values[column] = 0.0
