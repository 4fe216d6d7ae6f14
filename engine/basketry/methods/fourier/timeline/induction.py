"""The task: values run back through the events, and for the Greeks the masses of the paths then run forward."""

import math
from typing import NamedTuple

import numpy as np

from basketry.execution import checkpoint
from basketry.methods.fourier.symbol import Spectrum
from basketry.methods.fourier.timeline.band_limited import ExtremeOnGrid
from basketry.methods.fourier.timeline.convolution import GaussianStep
from basketry.methods.fourier.timeline.plan import EventMap, TimelinePlan
from basketry.methods.fourier.timeline.windows import GaussianWalk, Window
from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import normal_cdf, normal_density

# A right's kink is smoothed over this many cells, by a normal density times (3 - z^2) / 2, which has no variance.
_SMOOTHING = 0.6
_BLOCK = 512


class StepMoments(NamedTuple):
    """By step, or for the first alone: the value today of what follows, and its derivatives in the step's mean."""

    values: Array
    gradients: Array
    hessians: Array


class _Record(NamedTuple):
    step: GaussianStep
    spectra: Spectrum
    above: Array
    held: Array | None


@kernel
def _smoothed(gains: Array, shape: Integers, strike: float, side: float, chosen: Array, held: Array) -> None:
    """Fills strike + side x max(gain, 0), and the smoothed step that is its derivative."""
    held[:] = 0.0
    stride = gains.size
    for nodes in shape:
        stride //= nodes
        # At the window's faces this mixes up neighbours, but no path comes there.
        below, above, squares = gains[: gains.size - 2 * stride], gains[2 * stride :], held[stride:]
        for node in range(below.size):
            squares[node] += (above[node] - below[node]) ** 2
    for node in range(gains.size):
        width = _SMOOTHING * np.sqrt(held[node]) / 2 + 1e-100
        score = min(max(gains[node] / width, -30.0), 30.0)
        share, density = normal_cdf(score), normal_density(score) / 2
        chosen[node], held[node] = strike + side * (gains[node] * share + width * density), share + score * density


def _with_rights(event: EventMap, later: Array, window: Window) -> tuple[Array, Array]:
    """The later arrays and the value with each right; and each one's derivative in the value without it."""
    gains = event.side * (event.holdings @ later - event.strikes[:, None])
    sources, held = np.concatenate([later, gains]), np.empty(gains.shape)
    for right, strike in enumerate(event.strikes):
        _smoothed(gains[right], np.array(window.shape), strike, event.side, sources[len(later) + right], held[right])
    return sources, held


@kernel
def _mixed(weights: Array, cash: Array, sources: Array, above: Array) -> Array:
    """For each array, the sum over cells of (cash + weights . sources) x whether the extreme has reached the cell."""
    out, part = np.zeros((weights.shape[0], sources.shape[1])), np.empty(_BLOCK)
    for first in range(0, sources.shape[1], _BLOCK):
        for array in range(weights.shape[0]):
            total = out[array, first : first + _BLOCK]
            for cell in range(weights.shape[1]):
                part[:] = cash[array, cell]
                for source in range(weights.shape[2]):
                    weight, values = weights[array, cell, source], sources[source, first:]
                    for node in range(total.size if weight else 0):
                        part[node] += weight * values[node]
                if cell:
                    shares = above[cell - 1, first:]
                    for node in range(total.size):
                        total[node] += shares[node] * part[node]
                else:
                    for node in range(total.size):
                        total[node] = part[node]
    return out


def _before(event: EventMap, sources: Array, above: Array, extreme: ExtremeOnGrid | None) -> Array:
    values = _mixed(event.weights, event.cash, np.ascontiguousarray(sources), above)
    if extreme and np.count_nonzero(event.slopes):
        edges = (0.0, *event.levels, math.inf)
        for cell in np.flatnonzero(event.slopes.any(axis=0)).tolist():
            values += event.slopes[:, cell, None] * extreme.within(edges[cell], edges[cell + 1])
    return values


def _after(event: EventMap, masses: Array, record: _Record) -> Array:
    """The transpose of the event's map."""
    weights = np.ascontiguousarray(event.weights.T)
    sources = _mixed(weights, np.zeros(weights.shape[:2]), masses, record.above)
    if record.held is None:
        return sources
    arrays = event.holdings.shape[1]
    return sources[:arrays] + event.holdings.T @ (sources[arrays:] * record.held)


def _backward(plan: TimelinePlan, walk: GaussianWalk, windows: list[Window], keeps_all: bool) -> list[_Record]:
    """Steps and triggers that repeat are built once."""
    today = Window(walk.start, np.ones(len(walk.start)), (1,) * len(walk.start))
    laws = np.column_stack([walk.means, walk.covariances.reshape(len(windows), -1), walk.discounts]).round(14)
    values, records = np.zeros((0, math.prod(windows[-1].shape))), list[_Record]()
    steps: dict[tuple[int, bytes], GaussianStep] = {}
    triggers: dict[tuple[object, ...], tuple[ExtremeOnGrid | None, Array]] = {}
    for index in reversed(range(len(windows))):
        checkpoint()
        event, window, earlier = plan.maps[index], windows[index], windows[index - 1] if index else today
        if (place := (event.extreme, event.levels, walk.escrows[index].tobytes())) not in triggers:
            extreme = event.extreme and ExtremeOnGrid(event.extreme, window, walk.assets, walk.escrows[index])
            above = extreme.above(np.array(event.levels)) if extreme and event.levels else np.zeros((0, 1))
            triggers = {**dict(list(triggers.items())[-2:]), place: (extreme, above)}
        if (law := (id(earlier), laws[index].tobytes())) not in steps:
            step = GaussianStep(window, earlier, walk.means[index], walk.covariances[index], walk.discounts[index])
            steps = {**dict(list(steps.items())[-3:]), law: step}
        (extreme, above), step, held = triggers[place], steps[law], None
        if len(event.strikes):
            values, held = _with_rights(event, values, window)
        values = _before(event, values, above, extreme)
        if keeps_all or not index:
            records.append(_Record(step, step.spectra(values), above, held))
        if index:
            values = step.sampled(records[-1].spectra) if keeps_all else step.means(values)
        if earlier is not window:
            steps, triggers = {}, {}
    return records[::-1]


def step_moments(plan: TimelinePlan, walk: GaussianWalk, windows: list[Window], of_all_steps: bool) -> StepMoments:
    records, masses, moments = _backward(plan, walk, windows, of_all_steps), plan.start[:, None], []
    for event, record in zip(plan.maps, records, strict=False):
        checkpoint()
        gathered = record.step.gathered(masses)
        moments.append(record.step.moments(gathered, record.spectra))
        if record is not records[-1]:
            masses = _after(event, record.step.spread(gathered), record)
    return StepMoments(*map(np.array, zip(*moments, strict=True)))
