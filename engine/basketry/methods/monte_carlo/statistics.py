"""A note's chances of calls, coupons and loss, from a short simulation of its recording."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from basketry.execution import Task
from basketry.methods.monte_carlo.blocks import REPLICATES, Stream, draws_of
from basketry.methods.monte_carlo.events import Memory, PathEvent, ScriptEvent
from basketry.methods.monte_carlo.layout import first_layout, rotation_for, tracks_of
from basketry.methods.monte_carlo.multilevel.levels import Hierarchy, fused_script
from basketry.methods.monte_carlo.probe import held_values
from basketry.numerics.arrays import Array
from basketry.numerics.replicates import error_of_mean
from basketry.problem import Curve, Problem, Script
from basketry.products.script import Recording
from basketry.schema.result import Statistics
from basketry.schema.settings import AutoSettings
from basketry.simulation import Simulator
from basketry.simulation.fused.paths import histories

Outcomes = list[tuple[float, Mapping[str, Array]]]
"""For each coming observation, its time and its recorded variables by path."""

_PATHS = 4096
_DRAWS = draws_of(0, Stream.PROBE, 0, _PATHS // REPLICATES, range(REPLICATES))
_MOST_REGRESSED_ASSETS = 8


def statistics_task(problem: Problem) -> Task | None:
    if not isinstance(problem.product, Script) or (recording := problem.product.recording) is None:
        return None
    recorded = replace(problem, product=recording.script, greeks=frozenset(), settings=AutoSettings())
    seconds = 1e-3 + 1e-8 * _PATHS * problem.model.size * len(recording.script.event_times)
    return Task("statistics", statistics_of, (recorded, recording), seconds, components=0)


def _fused_outcomes(problem: Problem) -> Outcomes:
    hierarchy = Hierarchy.of(problem)
    grid = hierarchy.on(hierarchy.first_grids[0 if hierarchy.is_exact_on_its_dates else 1])
    events = {node: event for node, event in grid.events.items() if any(s.name == "@cash" for s in event.state_out)}
    noise, after = hierarchy.skeleton(grid.grid).noise(_DRAWS), [node + 1 for node in events]
    blocks = [(each.x[after], each.states[after]) for each in histories(grid.plan(grid.grid.times), noise)]
    logs, states = (np.concatenate(part, axis=2) for part in zip(*blocks, strict=True))
    return [
        (event.time, dict(zip(grid.states, rows, strict=True)) | {"spots": np.exp(x)})
        for event, x, rows in zip(events.values(), logs, states, strict=True)
    ]


def _stepwise_outcomes(problem: Problem) -> Outcomes:
    outcomes: Outcomes = []

    def note(event: PathEvent, spots: Array, memory: Memory) -> None:
        assert isinstance(event, ScriptEvent)
        if "@cash" in (names := [state.name for state in event.event.state_out]):
            rows = (np.broadcast_to(row, _PATHS) for row in event.advance(spots, memory))
            outcomes.append((event.time, dict(zip(names, rows, strict=True)) | {"spots": spots}))

    track = tracks_of(problem, first_layout(problem))[0]
    note(track.time_grid.events[0], np.repeat(problem.model.spots[:, None], _PATHS, axis=1), ())
    held_values(problem, Simulator(problem.model, rotation_for(problem), problem.maturity), track, _DRAWS, watch=note)
    return outcomes


def _issuer_calls(problem: Problem, outcomes: Outcomes) -> Iterator[Array]:
    """Where the issuer calls, from the last observation back, by regression (Longstaff and Schwartz, 2001)."""
    rate = problem.model.rate
    curve = rate if isinstance(rate, Curve) else getattr(rate, "curve", Curve.flat(getattr(rate, "initial", 0.0)))
    later = np.zeros(_PATHS)
    for time, row in reversed(outcomes):
        discount, calls = math.exp(-curve.integral(time)), np.zeros(_PATHS, bool)
        if row["@call"].any() and (alive := row["@called"] < 0.5).any():
            level, logs = np.minimum(row["@performance"], 2.0), np.log(row["spots"][:_MOST_REGRESSED_ASSETS])
            knots = np.quantile(level, np.linspace(0.0, 0.9, 8))[:, None]
            shapes = np.vstack([np.ones(_PATHS), np.maximum(level - knots, 0.0), np.tanh(logs - logs.mean(1)[:, None])])
            design = np.vstack([shapes, row["@hit"] * shapes[:9], row["@owed"] * shapes[:2]]).T
            calls = alive & (design @ np.linalg.lstsq(design[alive], later[alive])[0] > discount * row["@call"])
        yield calls
        later = discount * row["@cash"] + (1 - row["@called"]) * np.where(calls, discount * row["@call"], later)


def statistics_of(problem: Problem, recording: Recording) -> Statistics:
    outcomes = _fused_outcomes(problem) if fused_script(problem) else _stepwise_outcomes(problem)
    calls, coupons = ([np.full(_PATHS, each[name]) for each in recording.past] for name in ("called", "paid"))
    lost = np.full(_PATHS, recording.past[-1]["lost"] if recording.past else 0.0)
    alive, life, before = np.ones(_PATHS), 0.0, 0.0
    for (time, row), issuer in zip(outcomes, list(_issuer_calls(problem, outcomes))[::-1], strict=True):
        life, before = life + (time - before) * float(alive.mean()), time
        calls.append(alive * np.maximum(row["@called"], issuer))
        coupons.append(alive * row["@paid"])
        lost, alive = alive * row["@lost"], alive - calls[-1]
    never = [0.0] * (recording.observations - len(calls))
    replicates = np.array([*calls, *coupons, lost]).reshape(-1, REPLICATES, _PATHS // REPLICATES).mean(axis=2)
    means = replicates.mean(axis=1).clip(0.0, 1.0).tolist()
    return Statistics(
        call_probability=means[: len(calls)] + never,
        coupon_probability=means[len(calls) : -1] + never,
        loss_probability=means[-1],
        expected_life=life,
        error=float(error_of_mean(replicates).max()),
    )
