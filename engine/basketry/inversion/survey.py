"""Rough prices over the unknown's range, which show what is within reach and whether several values fit."""

from basketry.execution import Rounds
from basketry.inversion.search import Limits
from basketry.inversion.trials import Trial, Trials

# In units of the unknown's scale: down to a fiftieth of a positive guess, and up to five times it.
_NEAR = (-0.98, -0.85, -0.6, -0.3, 0.3, 0.7, 1.5, 4.0)
_FAR = (-100.0, -10.0, -2.0, 10.0, 100.0)
_EVEN_STEPS = 8
_REFINEMENTS = 3


def _turning_points(trials: list[Trial]) -> list[float]:
    """Midpoints beside each trial at which the price turns back short of the target, where two answers may hide."""
    line = sorted(trials, key=lambda trial: trial.value)
    return [
        (middle.value + neighbour.value) / 2
        for left, middle, right in zip(line, line[1:], line[2:], strict=False)
        if left.side == middle.side == right.side
        and abs(middle.miss) < min(abs(left.miss), abs(right.miss))
        and abs(middle.miss) + middle.error < max(abs(each.miss) - each.error for each in (left, right))
        for neighbour in (left, right)
    ]


def survey(trials: Trials, centre: float, scale: float, between: Limits | None, far: bool = False) -> Rounds[None]:
    if between:
        values = [between[0] + (between[1] - between[0]) * step / _EVEN_STEPS for step in range(_EVEN_STEPS + 1)]
    else:
        values = [centre + scale * offset for offset in (_FAR if far else _NEAR)]
    for _ in range(1 + _REFINEMENTS):
        for wanted in values:
            value = trials.allowed(wanted, centre)
            if all(abs(value - trial.value) > 2e-3 * min(scale, abs(wanted - centre)) for trial in trials.made):
                yield from trials.rough(value)
        values = _turning_points(trials.made)
