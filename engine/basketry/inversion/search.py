"""Closes in on one value that gives the price, and bounds its error."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import correlation

import numpy as np

from basketry.execution import Rounds
from basketry.inversion.trials import Trial, Trials

Limits = tuple[float, float]

_FIRST_STEP, _OVERSHOOT = 0.1, 1.7
_MOST_UNBRACKETED, _MOST_TRIALS = 8, 40
# A cheap option is matched to this share of its price, however loose the tolerance.
_RELATIVE_MISS = 1e-3
# A chord gives a slope once its rise is this many times its ends' errors.
_CLEAR = 10
_WIDENINGS = 10


def crossings(trials: Sequence[Trial]) -> list[tuple[Trial, Trial]]:
    """Neighbours whose misses certainly differ in sign."""
    certain = sorted((trial for trial in trials if trial.side), key=lambda trial: trial.value)
    return [(left, right) for left, right in pairwise(certain) if left.side != right.side]


def secant(left: Trial, right: Trial) -> float:
    return left.value - left.miss * (right.value - left.value) / (right.miss - left.miss)


def _interpolated(trials: Sequence[Trial], target: float) -> float | None:
    """The root, nearest the first trial, of the polynomial through them all (Muller's method, of any degree).

    Positive prices are fitted by their logarithms, in which an option's tail is nearly a parabola.
    """
    values, misses = [trial.value for trial in trials], [trial.miss for trial in trials]
    noise = max(trial.error for trial in trials) + 1e-12 * abs(target)
    if len(set(values)) < len(values) or max(misses) - min(misses) <= noise:
        return None
    if len(trials) == 2:
        return secant(*trials)
    if target > 0 and all(trial.estimate.price > _CLEAR * trial.error + 1e-9 for trial in trials):
        logarithms = [math.log(trial.estimate.price / target) for trial in trials]
        # Whichever is the straighter.
        misses = max(misses, logarithms, key=lambda each: abs(correlation(values, each)))
    spread = max(values) - min(values)
    roots = np.roots(np.linalg.solve(np.vander([(value - values[0]) / spread for value in values]), misses))
    real = roots.real[np.abs(roots.imag) < 1e-12]
    return float(values[0] + spread * real[np.abs(real).argmin()]) if real.size else None


def _aim(trial: Trial, target: float) -> float:
    """The miss that counts as none."""
    return min(trial.problem.tolerance, _RELATIVE_MISS * abs(target) or math.inf)


def _fits(trial: Trial, target: float) -> bool:
    # Two layouts may differ by both their errors.
    return abs(trial.miss) <= max(_aim(trial, target), 2 * trial.error)


def _proposal(own: list[Trial], target: float, scale: float) -> tuple[float, bool] | None:
    """The next value, and whether it is expected to fit. None if the trials show no way forward."""
    nearest = sorted(own, key=lambda trial: abs(trial.miss) + trial.error)
    best = nearest[0]
    nearest = [trial for trial in nearest if trial.error <= max(abs(trial.miss) / 4, 2 * best.error)] or nearest
    if _fits(best, target) and abs(best.miss) <= _aim(best, target) / 10:
        return best.value, True
    brackets = crossings(own)
    bracket = min(brackets, key=lambda pair: abs(secant(*pair) - best.value), default=None)
    roots = [_interpolated(nearest[:count], target) for count in range(min(len(nearest), 4), 1, -1)]
    low, high = (bracket[0].value, bracket[1].value) if bracket else (-math.inf, math.inf)
    if not bracket and roots and roots[-1] is not None:
        # A polynomial may turn round beyond its points, so only the secant says which way to go.
        low, high = (best.value, math.inf) if roots[-1] > best.value else (-math.inf, best.value)
    usable = [root for root in roots if root is not None and low < root < high]
    is_stalling = len(own) > 5 and abs(own[-1].miss) > abs(own[-2].miss) / 2
    if _fits(best, target) and (not usable or is_stalling):
        return best.value, True
    if bracket and (not usable or is_stalling):
        return ((low + high) / 2, False) if high - low > 1e-6 * scale else None
    if not usable or (not bracket and len(own) >= _MOST_UNBRACKETED):
        return None
    stride = max(0.75 * scale, 2 * float(np.ptp([trial.value for trial in own])))
    value = min(max(usable[0], best.value - stride), best.value + stride)
    # The last degree's correction overstates what is left, as each gains about a digit.
    step = abs(usable[0] - best.value)
    doubt = abs(best.miss) * (abs(usable[0] - usable[1]) / step if len(usable) > 1 and step else 1.0)
    return value, value == usable[0] and doubt <= (30 if len(own) >= 4 else 1) * _aim(best, target)


def close_in(
    trials: Trials, start: Trial, limits: Limits, scale: float, known: Sequence[Trial] = ()
) -> Rounds[Trial | None]:
    """Steers by prices on a held layout. The trial that it returns is a fresh price, so no replay has to be trusted."""
    own, target = [*known, start], trials.target

    def within(value: float) -> float:
        return trials.allowed(min(max(value, limits[0]), limits[1]), start.value)

    if not known:
        if (step := within(above := start.value + _FIRST_STEP * scale)) != above:
            step = max(step, within(2 * start.value - above), key=lambda value: abs(value - start.value))
        own.append((yield from trials.held(step)))
    while len(own) < _MOST_TRIALS and (proposal := _proposal(own, target, scale)):
        value = within(proposal[0])
        if earlier := next((trial for trial in own if abs(trial.value - value) <= 1e-12 * scale), None):
            if not _fits(earlier, target):
                return None
            if earlier.is_whole:
                return earlier
            own.remove(earlier)
        is_last = proposal[1] or earlier is not None
        own.append((yield from trials.fresh(value, with_greeks=True) if is_last else trials.held(value)))
        if own[-1].is_whole and _fits(own[-1], target):
            return own[-1]
    return None


def along_line(trials: Trials, start: Trial, limits: Limits, guessed: float) -> Rounds[tuple[Trial, float] | None]:
    """For a price that is linear in the unknown, with about the `guessed` slope: the answer and the least slope.

    The second price aims beyond the answer, since interpolation keeps the errors and extrapolation magnifies them.
    """
    step = -math.copysign(max(_OVERSHOOT * abs(start.miss), 30 * start.problem.tolerance) / guessed, start.miss)
    value = trials.allowed(min(max(start.value + step, limits[0]), limits[1]), start.value)
    # Errors grow with the coupon, and a held layout would not keep this one within the tolerance.
    other = yield from trials.fresh(value)
    rise, noise = abs(other.miss - start.miss), start.error + other.error
    if rise <= 3 * noise or not limits[0] <= (value := secant(start, other)) <= limits[1]:
        return None
    if trials.allowed(value, start.value) != value:
        return None
    share, problem = (value - start.value) / (other.value - start.value), trials.pose(value)
    error, slope = (
        abs(1 - share) * start.error + abs(share) * other.error,
        (rise - noise) / abs(other.value - start.value),
    )
    has_bars = start.estimate.meets(problem.tolerance) and other.estimate.error is not None
    if problem.greeks or not has_bars or error > problem.tolerance or start.value == 0:
        found = yield from trials.fresh(value, with_greeks=True)
        return (found, slope) if _fits(found, trials.target) else None
    estimate = replace(start.estimate, price=trials.target, error=error, bounds=None)
    return Trial(value, 0.0, problem, estimate, True), slope


def _error_by_slope(found: Trial, others: Sequence[Trial]) -> tuple[float | None, bool]:
    """The price's doubt over the least slope that the two nearest chords allow, and whether they agree well enough."""
    clear = [each for each in others if abs(each.miss - found.miss) > _CLEAR * (each.error + found.error) + 1e-12]
    chords: list[tuple[float, float, float]] = []
    for other in sorted(clear, key=lambda each: abs(each.value - found.value)):
        if (run := other.value - found.value) and all(run != earlier for _, earlier, _ in chords):
            chords.append(((other.miss - found.miss) / run, run, (other.error + found.error) / abs(run)))
    if not chords:
        return None, False
    doubt, (slope, run, noise) = abs(found.miss) + found.error, chords[0]
    first = doubt / abs(slope)
    if len(chords) == 1:
        return first, False
    further, further_run, further_noise = chords[1]
    bend = abs(further - slope) / abs(further_run - run)
    least = abs(slope) - noise - 2 * bend * (abs(run) + 2 * first)
    is_sound = least > abs(slope) / 2 and abs(further - slope) < abs(slope) / 2 + further_noise
    return (doubt / least, True) if is_sound else (first, False)


def error_of(trials: Trials, found: Trial, scale: float) -> Rounds[float | None]:
    """From the slope, or where that is unsure, from a price on each side that certainly misses."""
    error, is_sound = _error_by_slope(found, trials.made)
    if is_sound:
        return error
    widest, sides = 0.0, []
    for sign in (1, -1):
        reach = max(2 * error if error is not None else 0.01 * scale, 1e-9 * scale)
        for _ in range(_WIDENINGS):
            value = trials.allowed(wanted := found.value + sign * reach, found.value)
            side = (yield from trials.held(value)).side
            if side or value != wanted:
                break
            reach *= 3
        widest = max(widest, reach)
        sides.append(side)
    return widest if sides[0] * sides[1] == -1 else None
