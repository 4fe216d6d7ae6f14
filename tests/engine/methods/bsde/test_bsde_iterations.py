"""The basis, the control variate and the iterations, and how the method reports trouble."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from basketry import Refusal, Request
from basketry.execution import Control, Resources
from basketry.execution.driver import Driver
from basketry.execution.inline import finish
from basketry.execution.local_runner import LocalRunner
from basketry.methods import method_named
from basketry.methods.bsde.basis import Fit
from basketry.methods.bsde.control import LOG_EXTREME, LOG_PRODUCT, LOG_SUM, SUM
from basketry.methods.bsde.equation import Equation
from basketry.methods.bsde.forecast import Effort
from basketry.methods.bsde.paths import PathSetup
from basketry.methods.bsde.picard import iteration
from basketry.methods.bsde.polynomials import Polynomials, hyperbolic_set
from basketry.methods.bsde.regression import Observations, regress
from basketry.methods.bsde.resolution import PicardSettings
from basketry.methods.bsde.stage import Stage
from basketry.methods.bsde.survey import survey
from basketry.problem import resolve
from basketry.simulation import stream_key
from tests.support.bsde import BORROWING, body, formula, solved
from tests.support.requests import market, option
from tests.support.semilinear import line_price

SKEW = {"type": "local", "formula": "0.3*(100/S)^0.7"}


def started(request):
    """The equation, its resolution and the fit that is zero everywhere."""
    problem = resolve(Request.model_validate(request))
    equation, resolution = Equation.of(problem), PicardSettings.first(problem)
    polynomials = Polynomials(problem.model.size, resolution.degree, resolution.sparsity)
    return equation, resolution, survey(equation, polynomials, stream_key(0)).basis.zero(resolution.grid(equation))


def random_course(assets, contract):
    equation, resolution, zero = started(body(assets, contract, steps=6, degree=4))
    fit = Fit(zero.basis, np.random.default_rng(1).normal(0, 0.05, len(zero.coefficients)))
    return fit, PathSetup(equation, fit, resolution.grid(equation))


@pytest.mark.parametrize(("variables", "degree", "sparsity"), [(4, 3, 1.0), (3, 5, 0.6), (5, 4, 0.3)])
def test_the_hyperbolic_set_is_equation_3_6(variables, degree, sparsity):
    found = [
        tuple(np.bincount(term, minlength=variables))
        for term in map(np.int64, hyperbolic_set(variables, degree, sparsity))
    ]
    every = product(range(degree + 1), repeat=variables)
    assert sorted(found) == [powers for powers in every if np.linalg.norm(powers, sparsity) <= degree + 1e-9]


def test_regression_survives_columns_that_repeat_or_vanish():
    x = np.linspace(-1, 1, 50)
    design = np.column_stack([x, x, 0 * x, x**2])
    coefficients = regress(Observations(design, 3 * x + x**2, 50), np.array([0, 0, 1, 1]), np.zeros(4))
    assert coefficients == pytest.approx([1.5, 1.5, 0, 1], abs=1e-5)


@pytest.mark.parametrize(
    ("payoff", "kind", "weights"),
    [
        ("max(2*A1 + A3 - 300, 0)", LOG_SUM, [2, 0, 1]),
        ("abs(A1 - A2 - 3)", SUM, [1, -1, 0]),
        ("min(A1*A2^2/A3, 11000)", LOG_PRODUCT, [1, 2, -1]),
        ("max(min(assets) - 90, 0) - max(min(assets) - 110, 0)", LOG_EXTREME, [1, 1, 1]),
    ],
)
def test_a_formulas_level_is_found_from_its_values(payoff, kind, weights):
    level = started(body(market(3), formula(payoff)))[2].basis.shapes[0].level
    assert level.kind == kind
    assert level.weights / level.weights[0] == pytest.approx(np.divide(weights, weights[0]), abs=1e-5)


@pytest.mark.parametrize("terms", [{}, {"on": "min"}, {"on": "geometric"}, {"weights": [2, -1]}])
def test_kernels_evaluate_what_the_regression_fits(terms):
    fit, setup = random_course(market(2), option(**terms))
    points = math.log(100) + np.random.default_rng(2).normal(0, 0.1, (2, 20))
    value, gradient = setup.fitted(2, points)
    assert value == pytest.approx(
        fit.basis.scale * fit.basis.design(setup.grid, 2, points) @ fit.coefficients, abs=0.01
    )
    bumps = [
        setup.fitted(2, points + bump)[0] - setup.fitted(2, points - bump)[0] for bump in 1e-6 * np.eye(2)[..., None]
    ]
    assert gradient == pytest.approx(np.array(bumps) / 2e-6, abs=1e-5)


@pytest.mark.parametrize("terms", [{}, {"on": "max"}, {"weights": [2, -1]}])
def test_a_senseless_fit_still_gives_a_martingale(terms):
    """Under local volatility too, which holds only while the simulator's steps are conditionally normal."""
    fit, setup = random_course(market(2, volatility=[SKEW, 0.4], correlation=-0.5), option(**terms))
    unhedged = PathSetup(setup.equation, fit.basis.zero(setup.grid), setup.grid)
    today, nodes = setup.simulator.start(200_000), setup.grid.nodes
    hedges = np.subtract(*(each.walk(today, nodes, stream_key(3)).values(math.inf) for each in (setup, unhedged)))
    assert abs(hedges.mean()) < 3.5 * hedges.std() / math.sqrt(len(hedges))


def test_sampling_variance_falls_over_the_iterations():
    assets = market(5, correlation=0.1)
    equation, resolution, fit = started(body(assets, option("put", maturity=3.0), points=1000, samples=4))
    variances = []
    for number in range(3):
        iterate = finish(iteration(equation, fit, resolution, 0.0, number))
        fit = iterate.fit
        variances.append(iterate.variance)
    assert variances[0] > 20 * variances[1] > 40 * variances[2]


def test_a_regression_shared_among_tasks_gives_the_same_fit(monkeypatch):
    equation, resolution, fit = started(body(market(3), option("put"), points=2000, samples=4))
    whole = finish(iteration(equation, fit, resolution, 0.0, 0))
    monkeypatch.setattr(Effort, "regression_parts", 5)
    shared = finish(iteration(equation, fit, resolution, 0.0, 0))
    assert shared.fit.coefficients == pytest.approx(whole.fit.coefficients, abs=1e-6)
    assert not np.array_equal(shared.fit.coefficients, whole.fit.coefficients)


def test_the_error_covers_a_poor_fit_of_a_nonlinear_driver():
    """One iteration on a few points leaves a bias beyond the sampling error, which only the remainder can see."""
    assets = market(1, rate=0.01, driver="-rate*Y + 0.05*abs(hedge)")
    request = body(assets, formula("max(A1 - 95, 0) - 2*max(A1 - 105, 0)", 0.25), points=8, samples=8, iterations=1)
    problem, driver = resolve(Request.model_validate(request)), Driver(LocalRunner(1), Control(), "bsde")
    layout = replace(driver.drive(method_named("bsde").solve(problem, Resources(1e9))).layout, blocks=0)
    interval = driver.drive(Stage(Equation.of(problem), layout, False).extended(65_536, None)).interval
    truth, _ = line_price(request, cells=400)
    assert interval.bounds[0] < replace(interval, remainder=(0.0, 0.0)).bounds[1] < truth < interval.bounds[1]


def test_every_iteration_reports_its_price():
    reports = []
    result = solved(body(market(2), option(), iterations=3, samples=4), control=Control(on_progress=reports.append))
    prices = list(dict.fromkeys(report.price for report in reports if report.price is not None))
    assert len(prices) == 3
    assert prices == pytest.approx([result.price] * 3, abs=1.5)
    assert prices[-1] == pytest.approx(result.price, abs=0.03)


def test_digits_follow_the_seed_and_not_the_threads():
    def digits(threads, seed):
        result = solved(body(market(2), option("put", exercise="american"), steps=8, iterations=2, seed=seed), threads)
        return result.price, result.error

    assert digits(1, 5) == digits(2, 5) != digits(1, 6)


def test_a_solution_that_blows_up_is_reported():
    """Y = 1 / (0.1 - time left) has a pole before today."""
    with pytest.raises(Refusal, match="diverged") as refusal:
        solved(body(market(1, driver="Y^2"), formula("10")))
    assert refusal.value.location == ("market", "driver")


def test_too_few_steps_give_no_error():
    result = solved(body(market(1, driver=BORROWING), option(), steps=1, iterations=1))
    assert result.error is None
    assert "steps" in result.warnings[0]


@pytest.mark.parametrize(
    ("assets", "contract", "settings", "field"),
    [
        (market(1), option(barrier={"kind": "down_out", "asset": "A1", "level": 80}), {}, "barrier"),
        (market(1), {"type": "script", "source": "Theta 1; V = A1;"}, {}, "type"),
        (market(1, jumps={"type": "nig", "nu": 0.2, "theta": [0.0]}), option(), {}, "jumps"),
        (market(1, volatility=3.0), option(), {}, "volatility"),
        (market(1, volatility={"type": "local", "formula": "3"}), option(), {}, "volatility"),
        (market(1), option(), {"penalty": 1.0}, "penalty"),
        (market(1), option(), {"steps": 50_000}, "steps"),
        (market(30), option(), {"degree": 12, "sparsity": 1.0}, "degree"),
    ],
)
def test_refusals_name_the_field(assets, contract, settings, field):
    with pytest.raises(Refusal, match="bsde cannot price") as refusal:
        solved(body(assets, contract, **settings))
    assert refusal.value.location[-1] == field
