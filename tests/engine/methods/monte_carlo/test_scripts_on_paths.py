import math

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from basketry import Refusal
from tests.support.bars import assert_holds
from tests.support.closed_forms import black, black_scholes
from tests.support.monte_carlo import by_grids, script, simulate
from tests.support.requests import market

BERMUDAN_PUT = 10.479520123  # Fang and Oosterlee (2009)
GMWB = """CI = 0.15; Theta 10; PF = A1; Sprev = A1;
loop (10) V = MAX(V + CI, PF); PF = 0.98*(PF - CI + (PF/Sprev)*(A1 - Sprev)); Sprev = A1; Theta 1; end;
V = MAX(PF, 0.0);"""


def test_a_european():
    assert_holds(simulate(market(1), script("Theta 1; V = max(A1 - 100, 0);"), 2e-3), black_scholes())


def test_a_geometric_asian():
    times = np.arange(1, 13) / 12
    variance = 0.04 * np.minimum.outer(times, times).mean()
    truth = black(100 * math.exp(0.03 * times.mean() + variance / 2), 100, variance, math.exp(-0.05))
    source = "total = 0; loop (12) Theta 1/12; total = total + log(A1); end; V = max(exp(total/12) - 100, 0);"
    assert_holds(simulate(market(1), script(source), 2e-3), truth)


def test_a_discrete_barrier():
    times = np.arange(1, 5) / 4
    law = multivariate_normal(-0.03 * times, 0.04 * np.minimum.outer(times, times), seed=1)
    truth = 100 * math.exp(-0.05) * law.cdf(np.full(4, math.log(100 / 90)))
    source = "loop (4) Theta 0.25; if (A1 < 90) V = 0; end; end; V = 100;"
    assert_holds(simulate(market(1), script(source), 0.03), truth, 2e-3)


@pytest.mark.parametrize(
    ("source", "sign"),
    [
        ("loop (9) Theta 0.1; V = max(V, 110 - A1); end; Theta 0.1; V = max(110 - A1, 0);", 1),
        ("loop (9) Theta 0.1; V = min(V, A1 - 110); end; Theta 0.1; V = min(A1 - 110, 0);", -1),
    ],
)
def test_a_bermudan_held_by_either_side(source, sign):
    result = simulate(market(1, rate=0.1), script(source), 0.01)
    assert_holds(result, sign * BERMUDAN_PUT)
    assert result.bounds.lower <= sign * BERMUDAN_PUT <= result.bounds.upper


def test_a_convertible_with_rights_on_both_sides_has_bounds():
    source = """loop (3) Theta 0.5; V = max(V + 1, A1); Theta 0.5; V = min(V, max(A1, 112)); end;
    Theta 0.5; V = max(A1, 100);"""
    terms = market(1, dividend_yield=0.04)
    result = simulate(terms, script(source), 0.03)
    assert_holds(result, *by_grids(terms, script(source), 3e-3))
    assert result.bounds is not None


def test_the_annuity_regresses_on_its_account():
    # By recursion in the account's value.
    assert_holds(simulate(market(1, 1.0, 0.25), script(GMWB), 3e-3), 1.279750932, 2e-5)


def test_a_callable_note_regresses_on_what_its_conditions_compare():
    note = """loop (6) Theta 0.5; worst = min(A1/{0}, A2/{1}); if (worst >= 0.7) V = V + 4; end; V = min(V, 100); end;
    Theta 0.5; V = 100 * min(A1/{0}, A2/{1}, 1);"""
    terms = market(2, [50.0, 200.0])
    fixed_today = simulate(terms, script("first = A1; second = A2;" + note.format("first", "second")), 0.1)
    assert_holds(fixed_today, *by_grids(terms, script(note.format(50, 200)), 0.03))


def test_a_right_today_applies_to_the_price():
    source = "V = max(V - 2, {}); Theta 1; V = max(A1 - 100, 0);"
    assert_holds(simulate(market(1), script(source.format(5)), 5e-3), black_scholes() - 2)
    assert simulate(market(1), script(source.format(9)), 5e-3).price == 9


@pytest.mark.parametrize(
    "line", ["if (V > 12) V = 12; else V = V + 1; end;", "V = -V; Theta 0.1; V = max(V, 8); Theta 0.1; V = -V;"]
)
def test_a_policy_whose_bias_has_no_bound_says_so(line):
    result = simulate(
        market(1), script(f"Theta 0.2; V = max(V, A1 - 200); Theta 0.2; {line} Theta 0.5; V = max(A1 - 100, 0);"), 0.05
    )
    assert result.error is None
    assert result.bounds is None
    assert not result.converged
    assert "no dual bound" in result.warnings[0]


def test_a_script_with_no_wait():
    assert simulate(market(1), script("V = A1 / 4;")).price == 25


def test_a_payoff_that_is_not_a_number_names_its_line():
    with pytest.raises(Refusal) as refusal:
        simulate(market(1), script("Theta 1;\nV = sqrt(A1 - 100);"))
    assert refusal.value.extra["line"] == 2
