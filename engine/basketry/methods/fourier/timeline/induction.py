"""The task: values run back through the events, and for the Greeks the masses of the paths then run forward."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from basketry.execution import checkpoint
from basketry.methods.fourier.symbol import Spectrum
from basketry.methods.fourier.timeline.band_limited import ExtremeOnGrid
from basketry.methods.fourier.timeline.convolution import GaussianStep
from basketry.methods.fourier.timeline.plan import EventMap, TimelinePlan
from basketry.methods.fourier.timeline.windows import GaussianWalk, Window
from basketry.numerics.arrays import Array

# A right's kink is smoothed over this many cells, by a normal density times (3 - z^2) / 2, which has no variance.
_SMOOTHING = 0.6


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


def _with_rights(event: EventMap, later: Array, window: Window) -> tuple[Array, Array]:
    """The value with each right, and its derivative in the value without it."""
    gains = event.side * (event.holdings @ later - event.strikes[:, None])
    shaped = gains.reshape(len(gains), *window.shape)
    squares = sum(np.square(np.gradient(shaped, axis=axis)) for axis in range(1, shaped.ndim))
    widths = _SMOOTHING * np.sqrt(squares).reshape(gains.shape) + 1e-100
    scores = np.clip(gains / widths, -30.0, 30.0)
    shares, densities = ndtr(scores), np.exp(-np.square(scores) / 2) / (2 * math.sqrt(math.tau))
    return event.strikes[:, None] + event.side * (gains * shares + widths * densities), shares + scores * densities


def _before(event: EventMap, sources: Array, above: Array, extreme: ExtremeOnGrid | None) -> Array:
    parts = (event.weights.reshape(event.cash.size, -1) @ sources).reshape(*event.cash.shape, -1)
    parts += event.cash[:, :, None]
    parts[:, 1:] *= above
    values = parts.sum(axis=1)
    if extreme and event.slopes.any():
        edges = (0.0, *event.levels, math.inf)
        for cell in np.flatnonzero(event.slopes.any(axis=0)).tolist():
            values += event.slopes[:, cell, None] * extreme.within(edges[cell], edges[cell + 1])
    return values


def _after(event: EventMap, masses: Array, record: _Record) -> Array:
    """The transpose of the event's map."""
    parts = np.repeat(masses[:, None], event.cash.shape[1], axis=1)
    parts[:, 1:] *= record.above
    sources = event.weights.reshape(event.cash.size, -1).T @ parts.reshape(event.cash.size, -1)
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
            chosen, held = _with_rights(event, values, window)
            values = np.concatenate([values, chosen])
        spectra = step.spectra(_before(event, values, above, extreme))
        if keeps_all or not index:
            records.append(_Record(step, spectra, above, held))
        if index:
            values = step.sampled(spectra)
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
