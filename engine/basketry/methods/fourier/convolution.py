"""The tasks: backward induction on a whole grid, and one partition of a European transform.

Each returns Taylor coefficients, which add up: the price, then if asked the deltas and the flattened gamma matrix.
"""

import math
from itertools import product
from typing import Any

import numba
import numpy as np
from numba import prange
from scipy import fft

from basketry.execution import checkpoint
from basketry.execution.threads import using_threads
from basketry.methods.fourier.dates import LatticeDate, dates_on
from basketry.methods.fourier.direct import buffers, stepped
from basketry.methods.fourier.forward_pass import blank_tape, exposures
from basketry.methods.fourier.lattice import Lattice, Shape, leading_axes
from basketry.methods.fourier.payoff import claim_of
from basketry.methods.fourier.sampling import Sampler
from basketry.methods.fourier.symbol import Band, Spectrum, Symbol, Term, real_bands, scale
from basketry.methods.lognormal_greeks import greek_variants
from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel
from basketry.problem import Payoff, Problem

# Below this many points, waking threads costs more than they save.
_THREADED_POINTS = 1 << 18


def _workers(array: Any) -> int:
    return numba.get_num_threads() if array.size >= _THREADED_POINTS else 1


def _transform(array: Any, axes: int) -> Spectrum:
    """Along the first `axes` axes, in place, and one at a time so that a deadline is noticed."""
    for axis in range(axes):
        checkpoint()
        array = fft.fft(array, axis=axis, overwrite_x=True, workers=_workers(array))
    return array


def _real_transform(values: Array) -> Spectrum:
    return _transform(fft.rfft(values, workers=_workers(values)), values.ndim - 1)


def _real_inverse(spectrum: Spectrum, nodes: int, first: Integers, shape: Shape) -> Array:
    """Only the window from `first` on is wanted, so each axis is cropped before the next is transformed."""
    for axis in range(len(shape) - 1):
        checkpoint()
        spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True, workers=_workers(spectrum))
        spectrum = spectrum[(slice(None),) * axis + (slice(first[axis], first[axis] + shape[axis]),)]
    values = fft.irfft(spectrum, nodes, workers=_workers(spectrum))
    return np.ascontiguousarray(values[..., first[-1] : first[-1] + shape[-1]])


def contract(array: Any, tables: list[Any]) -> Any:
    """Sums the array against a row of each table, for every choice of rows."""
    array = array.reshape(1, -1)
    for table in tables:
        array = (table @ array.reshape(len(array), table.shape[1], -1)).reshape(len(array) * len(table), -1)
    return array.reshape([len(table) for table in tables])


def _inverse_at_origin(spectrum: Spectrum, symbol: Symbol, last_weights: Array | float) -> Array:
    """The inverse transform at one point, with its derivatives along the axes. Overwrites the spectrum."""

    def summed(term: Term) -> Array:
        return term.weight * contract(spectrum, [*term.tables[:-1], term.tables[-1] * last_weights]).real

    total = np.sum([summed(term) for term in symbol.plain], axis=0)
    if symbol.coupled is not None:
        symbol.couple(spectrum)
        total += summed(symbol.coupled)
    return total / math.prod(band.nodes for band in symbol.bands)


def _payoff_spectrum(sampler: Sampler, date: LatticeDate) -> Spectrum:
    """The payoff is never held whole: each slab's rows are transformed while they are still in cache."""
    split = leading_axes(date.shape)
    spectrum = np.empty([band.count for band in real_bands(date.shape)], dtype=complex)
    by_row = spectrum.reshape(-1, *spectrum.shape[split:])
    for rows in sampler.slabs():
        payoff = np.empty((rows.stop - rows.start, *date.shape[split:]))
        sampler.pay_rows(payoff.reshape(len(payoff), -1), rows, date.time, date.corner, early=False)
        by_row[rows] = fft.rfftn(payoff, axes=range(1, payoff.ndim), workers=_workers(payoff))
    return _transform(spectrum, split)


def _inverse_of_real(spectrum: Spectrum, symbol: Symbol) -> Array:
    # A real transform leaves out the mirror images of all but its first and its highest frequency.
    last = symbol.bands[-1]
    return _inverse_at_origin(spectrum, symbol, np.where(2 * np.arange(last.count) % last.nodes == 0, 1.0, 2.0))


def _first_step(values: Array, symbol: Symbol) -> Array:
    if symbol.coupled is not None:
        return _inverse_of_real(_real_transform(values), symbol)
    # By Parseval's identity, transforming each axis's short table spares the grid its transform.
    pairs = zip(symbol.plain[0].tables, values.shape, strict=True)
    return contract(values, [fft.irfft(table[:, : nodes // 2 + 1].conj(), nodes) for table, nodes in pairs])


def _taylor(derivatives: Array, lattice: Lattice, spots: Array) -> Array:
    if derivatives.size == 1:
        return derivatives.ravel()
    units = np.eye(derivatives.ndim, dtype=int)
    slopes = lattice.reader.T @ derivatives[tuple(units)]
    bends = lattice.reader.T @ derivatives[tuple(units[:, :, None] + units[:, None, :])] @ lattice.reader
    gamma = (bends - np.diag(slopes)) / np.outer(spots, spots)
    return np.concatenate([derivatives.ravel()[:1], slopes / spots, gamma.ravel()])


class _Stepper:
    """Multiplies by a step's symbol, which it keeps for as long as the steps repeat."""

    def __init__(self) -> None:
        self._date: LatticeDate | None = None
        self._factors: tuple[Spectrum, ...] = ()

    def apply(self, spectrum: Spectrum, date: LatticeDate) -> None:
        if not self._repeats(date):
            self._factors = ()  # frees the old symbol first
            symbol = Symbol.of(date.step, date.mean, real_bands(date.shape))
            self._date, self._factors = date, (symbol.values(),) if symbol.coupled else symbol.plain[0].factors()
        if date.step.is_separable:
            scale(spectrum, date.discount * self._factors[0], self._factors[1])
        else:
            _multiply(spectrum.ravel(), self._factors[0].ravel(), date.discount)

    def _repeats(self, date: LatticeDate) -> bool:
        known = self._date
        if known is None or known.step is not date.step or known.shape != date.shape:
            return False
        return bool(np.abs(known.mean - date.mean).max() < 1e-10)


def _induction(claim: Payoff, lattice: Lattice, dates: list[LatticeDate], tape: list[Array]) -> Array:
    """The values on the first date. A `tape` that is not empty receives those of every date."""
    *earlier, date = dates
    work = buffers(2, math.prod(date.shape)) if earlier and all(each.taps for each in dates[1:]) else []
    values = work[0][: math.prod(date.shape)].reshape(date.shape) if work else np.empty(date.shape)
    sampler, stepper = Sampler(claim, lattice, date.shape), _Stepper()
    sampler.pay(values, date.time, date.corner, early=False)
    for index, before in reversed(list(enumerate(earlier))):
        if tape:
            tape[index + 1][...] = values
        if work and date.taps:
            values = stepped(work, values, date.taps, (before.start - date.start).tolist(), before.shape, date.discount)
        else:
            spectrum = _real_transform(values)
            del values
            stepper.apply(spectrum, date)
            values = _real_inverse(spectrum, date.shape[-1], before.start - date.start, before.shape)
            del spectrum
        date = before
        sampler = sampler if sampler.shape == date.shape else Sampler(claim, lattice, date.shape)
        sampler.pay(values, date.time, date.corner, early=True, escrow=date.escrow)
    if tape:
        tape[0][...] = values
    return values


def solve_grid(
    problem: Problem, lattice: Lattice, date_count: int | None, with_greeks: bool, chained: tuple[str, ...] = ()
) -> Array:
    """The value of holding on today. The `chained` Greeks follow the gammas, as NaN if the grid cannot give them."""
    claim, dates = claim_of(problem), dates_on(problem, lattice, date_count)
    date, tape = dates[0], blank_tape(dates) if chained else []
    symbol = Symbol.of(date.step, date.mean - date.start, real_bands(date.shape), 3 if with_greeks else 1)
    with using_threads(1 if lattice.points < _THREADED_POINTS else None):
        if len(dates) == 1 and symbol.coupled is not None:
            derivatives = _inverse_of_real(_payoff_spectrum(Sampler(claim, lattice, date.shape), date), symbol)
        else:
            derivatives = _first_step(_induction(claim, lattice, dates, tape), symbol)
        taylor = date.discount * _taylor(derivatives, lattice, problem.model.risky_spots)
        if not tape:
            return np.append(taylor, np.full(sum(math.prod(problem.greek_shape(name)) for name in chained), np.nan))
        variants = greek_variants(problem, exposures(problem, lattice, dates, tape, taylor))
    return np.concatenate([taylor, *(variants[name].ravel() for name in chained)])


def solve_partition(problem: Problem, lattice: Lattice, splits: Shape, residues: Shape, with_greeks: bool) -> Array:
    """One term of Leentvaar and Oosterlee's equation 35: the frequencies that equal `residues` modulo `splits`."""
    (date,) = dates_on(problem, lattice, None)
    axes = zip(date.shape, splits, residues, strict=True)
    bands = [Band(nodes, nodes // split, residue, split) for nodes, split, residue in axes]
    shape = tuple(band.count for band in bands)
    sampler, folded = Sampler(claim_of(problem), lattice, shape), np.zeros(shape, dtype=complex)
    for rows in sampler.slabs():
        target = folded.reshape(sampler.matrix_shape)[rows]
        payoff = np.empty(target.shape)
        for block in np.array(list(product(*map(range, splits)))):
            checkpoint()
            sampler.pay_rows(payoff, rows, date.time, date.corner + lattice.basis @ (block * shape), early=False)
            _accumulate(target.ravel(), payoff.ravel(), np.exp(-2j * np.pi * (block / splits) @ residues))
    turns = [np.exp(-2j * np.pi * band.first / band.nodes * np.arange(band.count))[None] for band in bands]
    scale(folded, *Term(1.0, turns).factors())
    symbol = Symbol.of(date.step, date.mean - date.start, bands, 3 if with_greeks else 1)
    derivatives = _inverse_at_origin(_transform(folded, len(shape)), symbol, 1.0)
    return date.discount * _taylor(derivatives, lattice, problem.model.risky_spots)


@kernel(parallel=True)
def _multiply(spectrum: Spectrum, symbol: Spectrum, discount: float) -> None:
    for index in prange(len(spectrum)):
        spectrum[index] *= discount * symbol[index]


@kernel
def _accumulate(total: Spectrum, values: Array, phase: complex) -> None:
    for index in range(len(total)):
        total[index] += complex(phase.real * values[index], phase.imag * values[index])
