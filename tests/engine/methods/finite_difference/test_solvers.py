"""Orders of convergence, the two solvers, and the combination technique."""

import math

import numpy as np
import pytest
from scipy.linalg import solve_banded

import basketry
from basketry.execution import Control
from basketry.execution.local_runner import LocalRunner
from basketry.execution.threads import using_threads
from basketry.methods import method_named
from basketry.methods.finite_difference import multigrid
from basketry.methods.finite_difference.operators import Field
from basketry.methods.finite_difference.schedule import TimeStep
from basketry.pricing import run_request
from tests.support.bars import assert_holds
from tests.support.closed_forms import black
from tests.support.grids import barrier, heston, on_grids, on_one_grid, problem_of, space_of
from tests.support.requests import market, option, request

HESTON = market(1, volatility=heston(volatility=0.3))
AMERICAN_PUT = option("put", exercise="american")
SOLVERS = [{"solver": "adi"}, {"solver": "multigrid"}, {"solver": "multigrid", "scheme": "fractional_step"}]
# Reisinger and Wittum, Table 5.
ANISOTROPIC_LEVELS = [
    *[(0, 0, 15), (0, 3, 12), (0, 6, 9), (1, 2, 12), (1, 5, 9)],
    *[(2, 2, 11), (2, 5, 8), (3, 4, 8), (4, 4, 7), (5, 5, 5)],
]


def order_of(coarse, middle, fine):
    return math.log2((middle - coarse) / (fine - middle))


def geometric_call(count, spot=100.0):
    variance = 0.04 * (1 + 0.1 * (count - 1)) / count
    return black(spot * math.exp(0.03 + variance / 2), 100.0, variance, math.exp(-0.05))


@pytest.mark.parametrize(
    "contract", [option(strike=103.7), option(digital=1.0), option(barrier=barrier("down_out", 90))]
)
def test_second_order_in_space(contract):
    problem = problem_of(HESTON, contract)
    prices = [on_one_grid(problem, (size, 2 * size), 64) for size in (24, 48, 96)]
    assert order_of(*prices) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("settings", SOLVERS)
def test_second_order_in_time(settings):
    problem = problem_of(HESTON, option(), **settings)
    prices = [on_one_grid(problem, (12, 24), steps) for steps in (16, 32, 64)]
    assert order_of(*prices) == pytest.approx(2, abs=0.15)


def test_early_exercise_is_better_than_first_order_in_time():
    problem = problem_of(HESTON, AMERICAN_PUT)
    assert order_of(*(on_one_grid(problem, (48, 96), steps) for steps in (16, 32, 64))) > 1.5


@pytest.mark.parametrize("contract", [option(), option("put", barrier=barrier("down_in", 90.0))])
def test_the_solvers_agree_on_one_grid(contract):
    prices = [on_one_grid(problem_of(HESTON, contract, **settings), (16, 32), 96) for settings in SOLVERS]
    assert max(prices) - min(prices) < 2e-4


@pytest.mark.parametrize("settings", SOLVERS[1:])
@pytest.mark.parametrize("contract", [AMERICAN_PUT, {**AMERICAN_PUT, "barrier": barrier("down_in", 90.0)}])
def test_the_solvers_agree_on_early_exercise(contract, settings):
    """In the limit only, since ADI places the boundary between nodes."""
    truth = on_grids(HESTON, contract, 2e-4)
    assert_holds(on_grids(HESTON, contract, 1e-2, **settings), truth.price, truth.error)


def test_multigrid_cycles_do_not_grow_on_anisotropic_grids():
    problem = problem_of(market(3, spot=1.0, volatility=0.4, correlation=0.0), option("put", 1.0))
    cycles = []
    for levels in ANISOTROPIC_LEVELS:
        space = space_of(problem, tuple(2**level for level in levels), 1)
        payoff = np.broadcast_to(problem.product.payoff(1.0, space.spots(1.0)), space.grid.shape).flatten()
        level = multigrid.MultigridLevel(space.operator(TimeStep(0.0, 1.0, True)), Field(space.grid))
        cycles.append(level.solve(1.0, payoff, None, 1e-12))
    direct, *iterated = cycles  # the first grid is a single line, which one sweep solves
    assert direct == 1
    assert max(iterated) <= 3 * min(iterated)


def test_a_solve_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(multigrid, "MOST_CYCLES", 1)
    result = on_grids(HESTON, option(), solver="multigrid")
    assert result.error is None and not result.converged
    assert "Multigrid did not converge" in result.warnings[0]


@pytest.mark.parametrize("axis", [0, 1])
def test_line_solves_match_a_banded_solver(axis):
    space = space_of(problem_of(HESTON, option()), (20, 36), 1)
    operator, shape = space.operator(TimeStep(0.0, 1.0, True)), space.grid.shape[1:]
    right, solution = np.random.default_rng(0).normal(size=shape), np.zeros(shape)
    operator.solve(axis, 0.3, right.ravel(), solution.ravel())
    bands = np.moveaxis(np.broadcast_to(operator.bands[axis][:, 0], (3, *shape)), 2 - axis, 0)
    for (lower, middle, upper), line, found in zip(
        bands, np.moveaxis(right, 1 - axis, 0), np.moveaxis(solution, 1 - axis, 0), strict=True
    ):
        matrix = [np.roll(-0.3 * upper, 1), 1 - 0.3 * middle, np.roll(-0.3 * lower, -1)]
        assert found == pytest.approx(solve_banded((1, 1), matrix, line), abs=1e-10)


def test_digits_do_not_depend_on_threads():
    problem, prices = problem_of(market(3), AMERICAN_PUT), set()
    for threads in (1, 2):
        with using_threads(threads):
            prices.add(on_one_grid(problem, (32, 32, 32), 4))
    assert len(prices) == 1


def test_level_six_in_five_dimensions_is_56_grids():
    problem = problem_of(market(5), option(), level=6, truncation=3)
    assert sum(task.components for task in next(method_named("finite_difference").solve(problem, None)).tasks) == 56


@pytest.mark.parametrize(("count", "level", "truncation"), [(2, 8, 1), (3, 7, 4), (3, 5, 5), (6, 4, 3)])
def test_pinned_combinations_lie_within_their_errors(count, level, truncation):
    call = option(on="geometric")
    result = on_grids(
        market(count, correlation=0.1), call, level=level, truncation=truncation, **({"steps": 4} if count == 6 else {})
    )
    assert result.pinned
    assert abs(result.price - geometric_call(count)) <= min(result.error, 0.03)


def test_an_axis_held_at_a_fixed_level_counts_in_the_error():
    truth = on_grids(HESTON, option(), 1e-5).price
    result = on_grids(HESTON, option(), level=9, fixed_levels={"variance:A1": 3})
    assert result.work.components == 1 and result.method["fixed_levels"] == {"variance:A1": 3}
    assert 1e-3 < abs(result.price - truth) <= result.error


@pytest.mark.parametrize("spots", [[80.0, 120.0], [100.0, 100.0], [115.0, 105.0]])
def test_the_combined_solution_converges(spots):
    def error(level):
        result = on_grids(market(2, spots, correlation=0.1), option(on="geometric"), level=level, truncation=4)
        return abs(result.price - geometric_call(2, math.sqrt(math.prod(spots))))

    assert error(7) < min(error(5) / 6, 3e-3)


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({"level": 4, "truncation": 5}, "truncation"),
        ({"fixed_levels": {"variance": 3}}, "variance:A1"),
        ({"scheme": "fractional_step"}, "scheme"),
        ({"level": 20, "truncation": 20}, "GB"),
    ],
)
def test_refusals(settings, field):
    with pytest.raises(basketry.Refusal, match=field):
        on_grids(HESTON, option(), **settings)


def test_a_tolerance_out_of_reach_ends_with_an_honest_estimate():
    body = basketry.Request.model_validate(
        request(market(3, correlation=0.1), option(on="geometric"), "finite_difference", tolerance=1e-9)
    )
    result = run_request(body, LocalRunner(1, memory=3e7), Control.within(None))
    assert not result.converged and "finer grid" in result.warnings[0]
    assert abs(result.price - geometric_call(3)) <= result.error < 1e-2


def test_auto_sends_stochastic_volatility_here():
    result = basketry.price(request(HESTON, AMERICAN_PUT, tolerance=1e-3))
    assert result.method["name"] == "finite_difference"
    finer = on_grids(HESTON, AMERICAN_PUT, 1e-4)
    assert_holds(result, finer.price, finer.error)
