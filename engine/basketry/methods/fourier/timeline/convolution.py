"""One Gaussian step from a window to the one before it, with its transpose. Arrays are stacked on a first axis."""

import math
from functools import cached_property, reduce

import numpy as np
from scipy import fft

from basketry.methods.fourier.convolution import contract
from basketry.methods.fourier.direct import Taps, convolved
from basketry.methods.fourier.lattice import tensor_points
from basketry.methods.fourier.symbol import Spectrum
from basketry.methods.fourier.timeline.windows import Window
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.numerics.lanes import LANES
from basketry.numerics.vector_math import exp

_LARGEST_SUM = 200_000


def _frequencies(nodes: int, spacing: float) -> Array:
    return ((np.arange(nodes, dtype=np.float64) + nodes // 2) % nodes - nodes // 2) * (math.tau / (nodes * spacing))


@kernel
def _symbol(rows: Array, columns: Array, mean: Array, covariance: Array, discount: float) -> Spectrum:
    """discount x exp(i w.mean - w.covariance.w / 2). `rows` has the frequencies w of all axes but the last."""
    symbol, sizes = np.empty((rows.shape[1], columns.size), np.complex128), np.empty(columns.size)
    phases, last = np.exp(1j * mean[-1] * columns), len(rows)
    for row in range(rows.shape[1]):
        angle = own = cross = 0.0
        for axis in range(last):
            angle += rows[axis, row] * mean[axis]
            cross += rows[axis, row] * covariance[axis, last]
            for other in range(last):
                own += rows[axis, row] * covariance[axis, other] * rows[other, row] / 2
        turn, half = discount * complex(math.cos(angle), math.sin(angle)), covariance[last, last] / 2
        for column in range(columns.size):
            sizes[column] = exp(max(-own - columns[column] * (cross + half * columns[column]), -200.0))
        for column in range(columns.size):
            symbol[row, column] = sizes[column] * (turn * phases[column])
    return symbol


class GaussianStep:
    def __init__(self, later: Window, earlier: Window, mean: Array, covariance: Array, discount: float) -> None:
        self._later, self._earlier, self._axes = later, earlier, tuple(range(1, len(mean) + 1))
        self._frequencies = [_frequencies(*axis) for axis in zip(later.shape, later.spacing.tolist(), strict=True)]
        self._frequencies[-1] = np.abs(self._frequencies[-1][: later.shape[-1] // 2 + 1])
        rows = tensor_points(self._frequencies[:-1])
        symbol = _symbol(rows, self._frequencies[-1], np.array(mean), np.array(covariance), discount)
        self._symbol = symbol.reshape(*later.shape[:-1], -1)
        self._crop: list[slice] | None = None
        if earlier.spacing is later.spacing:
            firsts = np.rint((earlier.origin - later.origin) / later.spacing).astype(int).tolist()
            self._crop = [slice(first, first + nodes) for first, nodes in zip(firsts, earlier.shape, strict=True)]

    @cached_property
    def _weights(self) -> Array:
        """Of the last axis's frequencies in the inverse transform. Most also stand for their mirror images."""
        shape = self._later.shape
        return np.where(2 * np.arange(shape[-1] // 2 + 1) % shape[-1] == 0, 1.0, 2.0) / math.prod(shape)

    @cached_property
    def _waves(self) -> list[Spectrum]:
        """For each axis, by earlier node and frequency."""
        places = [self._earlier.nodes(axis) - origin for axis, origin in enumerate(self._later.origin)]
        return [np.exp(1j * np.outer(*pair)) for pair in zip(places, self._frequencies, strict=True)]

    def spectra(self, values: Array) -> Spectrum:
        """Of the discounted expectations of these flat arrays."""
        spectra = np.fft.rfft(values.reshape(len(values), *self._later.shape))  # less overhead than SciPy's
        for axis in self._axes[:-1]:
            spectra = fft.fft(spectra, axis=axis, overwrite_x=True)
        spectra *= self._symbol
        return spectra

    def sampled(self, spectra: Spectrum) -> Array:
        """At the earlier nodes, as flat arrays."""
        if self._crop is None:
            for waves in (*self._waves[:-1], self._waves[-1] * self._weights):
                spectra = np.tensordot(spectra, waves, (1, 1))
            return np.ascontiguousarray(spectra.real).reshape(len(spectra), -1)
        for axis, crop in zip(self._axes[:-1], self._crop, strict=False):
            spectra = fft.ifft(spectra, axis=axis, overwrite_x=axis > 1)[(slice(None),) * axis + (crop,)]
        return np.fft.irfft(spectra, self._later.shape[-1])[..., self._crop[-1]].reshape(len(spectra), -1)

    def means(self, values: Array) -> Array:
        """`sampled` of `spectra`. On one short axis, a sum over all nodes is quicker than calling two transforms."""
        if self._crop is None or len(self._crop) > 1 or values.size * values.shape[1] > _LARGEST_SUM:
            return self.sampled(self.spectra(values))
        (crop,), out = self._crop, np.empty(values.size + LANES)
        return convolved(out, values, 1, self._taps, crop.start, crop.stop - crop.start)

    @cached_property
    def _taps(self) -> Taps:
        return Taps(0, np.fft.irfft(self._symbol.conj(), self._later.shape[0]))

    def gathered(self, masses: Array) -> Spectrum:
        """The transpose of `sampled`: the spectra of masses on the earlier nodes."""
        spectra = masses.reshape(len(masses), *self._earlier.shape)
        if self._crop is None:
            return reduce(
                lambda each, waves: np.tensordot(each, waves.conj(), (1, 0)), self._waves, spectra.astype(complex)
            )
        padded = np.zeros((len(masses), *self._later.shape))
        padded[(slice(None), *self._crop)] = spectra
        return fft.rfftn(padded, axes=self._axes)

    def spread(self, gathered: Spectrum) -> Array:
        """The transpose of `spectra`: the discounted masses on the later nodes."""
        masses = fft.irfftn(gathered * self._symbol.conj(), self._later.shape, self._axes, overwrite_x=True)
        return masses.reshape(len(masses), -1)

    def moments(self, gathered: Spectrum, spectra: Spectrum) -> tuple[float, Array, Array]:
        """The masses' value, with its gradient and Hessian in the step's mean."""
        tables = [np.vander(1j * each, 3, increasing=True).T for each in self._frequencies]
        sums = contract((gathered.conj() * spectra).sum(axis=0), [*tables[:-1], tables[-1] * self._weights]).real
        units = np.eye(len(tables), dtype=int)
        return float(sums.flat[0]), sums[tuple(units)], sums[tuple(units[:, :, None] + units[:, None, :])]
