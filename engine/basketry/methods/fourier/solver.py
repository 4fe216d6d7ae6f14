"""Sends a problem to the paper's aligned grids, to turned ones, to those for timelines, or to Heston's integral."""

import math
from typing import Any

from basketry.execution import Resources, Solve
from basketry.execution.inline import finish
from basketry.methods.fourier import aligned, heston, refinement
from basketry.methods.fourier.aligned import AlignedLayout
from basketry.methods.fourier.convolution import solve_grid, solve_partition
from basketry.methods.fourier.scope import is_aligned
from basketry.methods.fourier.timeline import solver as timeline
from basketry.methods.fourier.timeline import watch
from basketry.methods.fourier.turned import WhitenedAxes
from basketry.methods.interface import sample_problem
from basketry.problem import Feature, Problem


def solve(problem: Problem, resources: Resources) -> Solve:
    if Feature.TIMELINE in problem.features:
        return (watch if problem.product.watch else timeline).solve(problem, resources)
    if Feature.STOCHASTIC_VOLATILITY in problem.features:
        return heston.solve(problem)
    return (aligned.solve if is_aligned(problem) else refinement.solve)(problem, resources)


def replay(problem: Problem, layout: Any, resources: Resources) -> Solve:
    if Feature.TIMELINE in problem.features:
        return (watch if problem.product.watch else timeline).replay(problem, layout, resources)
    if Feature.STOCHASTIC_VOLATILITY in problem.features:
        return heston.solve(problem)
    if isinstance(layout, AlignedLayout):
        return aligned.replay(problem, layout, resources)
    return refinement.replay(problem, layout, resources)


def warm() -> None:
    market: dict[str, Any] = {"rate": 0.05, "assets": [{"name": "A", "spot": 1.0, "volatility": 0.2}]}
    note = {"type": "autocallable", "observations": [0.5, 1.0], "issuer_call": [0.5], "knock_in": {"level": 0.6}}
    finish(timeline.solve(sample_problem(market, note), Resources(math.inf)))
    put = {"type": "option", "right": "put", "strike": 1.0, "maturity": 1.0}
    pair = {"rate": 0.05, "assets": [{**market["assets"][0], "name": name} for name in "AB"], "correlation": 0.5}
    problem = sample_problem(pair, {**put, "exercise": [0.5, 1.0]}, greeks=["vega"])
    solve_grid(problem, WhitenedAxes.of(problem).lattices(spacing=0.2, seed=0)[0], None, True, ("vega",))
    market["jumps"] = {"type": "nig", "nu": 0.1, "theta": [0.0]}
    for exercise in ("european", [0.5, 1.0]):
        problem = sample_problem(market, {**put, "exercise": exercise})
        lattice = WhitenedAxes.of(problem).lattices(spacing=0.5, seed=0)[0]
        if exercise == "european":
            solve_partition(problem, lattice, (1,), (0,), with_greeks=False)
        else:
            solve_grid(problem, lattice, None, with_greeks=False)
