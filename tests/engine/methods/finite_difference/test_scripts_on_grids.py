"""Scripts, with their live state as extra axes."""

import math

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import basketry
from tests.support.bars import assert_holds
from tests.support.closed_forms import black, black_scholes
from tests.support.grids import heston, on_grids
from tests.support.requests import market, option, request

GMWB = """CI = 0.15; Theta 10; PF=A1; Sprev = A1;
loop (10) V=MAX(V+CI,PF); PF = 0.98*(PF-CI+(PF/Sprev)*(A1-Sprev)); Sprev = A1; Theta 1; end;
V=MAX(PF, 0.0);"""


def script(source):
    return {"type": "script", "source": source}


def test_european_with_greeks():
    result = on_grids(market(1), script("Theta 1; V = 2*max(A1 - 100, 0);"), greeks=["delta"])
    assert_holds(result, 2 * black_scholes())
    assert result.greeks["delta"]["A1"] == pytest.approx(2 * norm.cdf(0.35), abs=1e-4)


def test_bermudan_under_heston_is_the_built_in_one():
    model = market(1, volatility=heston())
    built_in = on_grids(model, option("put", exercise=[0.25, 0.5, 0.75]))
    spelt = on_grids(model, script("loop (4) Theta 0.25; V = max(V, 100 - A1); end;"))
    assert_holds(spelt, built_in.price, built_in.error)


@pytest.mark.parametrize(
    "source",
    [
        "loop (2) Theta 0.5; if (A1 < 95) V = 0; end; end; V = 100;",
        "hit = 0; loop (2) Theta 0.5; if (A1 < 95) hit = 1; end; end; V = 100*(1 - hit);",
        "count = 0; loop (2) Theta 0.5; count = count + (A1 < 95); end; Theta 1e-9; V = 100*(count == 0);",
        "least = 1000; loop (2) Theta 0.5; least = min(least, A1); end; V = 100*(least >= 95);",
    ],
)
def test_a_discrete_barrier_however_it_is_spelt(source):
    times = np.array([0.5, 1.0])
    scores = (math.log(100 / 95) + 0.03 * times) / (0.2 * np.sqrt(times))
    survival = multivariate_normal.cdf(scores, cov=[[1, 0.5**0.5], [0.5**0.5, 1]])
    assert_holds(on_grids(market(1), script(source), 5e-3), 100 * math.exp(-0.05) * survival, 1e-6)


def test_geometric_asian():
    times = np.arange(1, 7) / 6
    variance = 0.04 * np.minimum.outer(times, times).mean()
    truth = black(100 * math.exp(0.03 * times.mean() + variance / 2), 100.0, variance, math.exp(-0.05))
    source = "logs = 0; loop (6) Theta 1/6; logs = logs + log(A1); end; V = max(exp(logs/6) - 100, 0);"
    assert_holds(on_grids(market(1), script(source)), truth)


def test_forward_start_measures_returns_from_the_fixing():
    result = on_grids(market(1), script("Theta 2; strike = A1; Theta 1; V = max(A1 - strike, 0);"))
    assert_holds(result, black_scholes())


def test_a_strike_set_today_moves_with_the_spot():
    result = on_grids(market(1), script("strike = A1; Theta 1; V = max(A1 - strike, 0);"), greeks=["delta"])
    assert list(result.method["cells"]) == ["A1"]
    assert result.greeks["delta"]["A1"] == pytest.approx(black_scholes() / 100, abs=1e-4)


def test_memory_coupons_agree_with_simulation():
    source = """missed = 0;
    loop (6) Theta 0.5;
      if (A1 >= 110) V = 100; end;
      if (A1 >= 90) V = V + (missed + 1)^2; missed = 0; else missed = missed + 1; end;
    end; V = min(A1, 100);"""
    simulated = basketry.price(request(market(1), script(source), "monte_carlo", tolerance=2e-2))
    assert_holds(on_grids(market(1), script(source)), simulated.price, simulated.error)


def test_gmwb_with_constant_volatility():
    result = on_grids(market(1, spot=1.0, volatility=0.25), script(GMWB), 3e-3)
    assert_holds(result, 1.279750932, 2e-5)  # by recursion in the account's value alone


def test_the_combination_technique_runs_over_state_axes_too():
    result = on_grids(market(1, spot=1.0, volatility=0.25), script(GMWB), level=6, truncation=4)
    assert result.work.components == 10
    assert abs(result.price - 1.279750932) <= min(result.error, 5e-3)


def test_a_condition_on_an_exact_tie_gives_no_error_bar():
    result = on_grids(market(1), script("best = 100; loop (3) Theta 1; best = max(best, A1); end; V = best > 100;"))
    assert result.error is None and "flag" in result.warnings[0]


def test_a_payoff_that_is_not_a_number_names_its_line():
    with pytest.raises(basketry.Refusal, match="line 2"):
        on_grids(market(1), script("Theta 1;\nV = log(A1 - 90);"))
