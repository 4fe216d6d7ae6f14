"""Monte Carlo on the problems of the other methods' studies, and on scripts."""

import math

import numpy as np
from scipy.stats import norm

from basketry import Request
from basketry.methods.monte_carlo.scheme import is_rough
from basketry.problem import resolve
from basketry.problem.resolve import notional
from benchmarks.coverage import finite_difference, fourier, principal_axes
from benchmarks.coverage.draws import log_uniform
from benchmarks.coverage.study import Body, Study
from benchmarks.marks import price_here
from tests.support.closed_forms import black
from tests.support.rainbows import rainbow_price
from tests.support.requests import market, request

# Where exercise dates converge as their square root, tighter tolerances are out of reach.
_ROUGH_ALLOWANCE = 10
_CLIQUET = """loop ({periods})
  start = A1;
  Theta {period};
  V = V + 100 * min(max(A1 / start - 1, 0), {cap}) + {coupon} * (A1 >= {trigger});
end;"""


def cliquet(random: np.random.Generator) -> Body:
    """Capped returns and a digital coupon. The terms are the script's first line, as a comment."""
    terms = {
        "periods": int(random.integers(2, 25)),
        "period": round(log_uniform(random, 0.04, 0.5), 3),
        "cap": round(random.uniform(0.02, 0.3), 3),
        "coupon": round(random.uniform(0, 3), 2),
        "trigger": round(random.uniform(70, 130)),
    }
    source = f"// {' '.join(map(str, terms.values()))}\n{_CLIQUET.format(**terms)}"
    single = market(1, 100.0, random.uniform(0.1, 0.5), random.uniform(0, 0.06), random.uniform(0, 0.05))
    return request(single, {"type": "script", "source": source})


def _cliquet_price(body: Body) -> float:
    periods, period, cap, coupon, trigger = map(float, body["contract"]["source"].splitlines()[0].split()[1:])
    rate, (asset,) = body["market"]["rate"], body["market"]["assets"]
    carry, variance = rate - asset["dividend_yield"], asset["volatility"] ** 2
    at_money, capped = (black(math.exp(carry * period), strike, variance * period) for strike in (1, 1 + cap))
    times = period * np.arange(1, periods + 1)
    chances = norm.cdf((math.log(asset["spot"] / trigger) + (carry - variance / 2) * times) / np.sqrt(variance * times))
    return float(np.exp(-rate * times) @ (100 * (at_money - capped) + coupon * chances))


def draw(random: np.random.Generator) -> Body:
    kinds = (finite_difference.STUDY.draw, fourier.draw, principal_axes.draw, cliquet)
    body = kinds[random.choice(len(kinds), p=[0.4, 0.3, 0.2, 0.1])](random)
    problem = resolve(Request.model_validate(body))
    early = body["contract"].get("exercise", "european") != "european"
    # With early exercise each bumped Greek is two more solves.
    body["greeks"] = [greek for greek in body.get("greeks", []) if greek == "delta" or not early]
    relative = log_uniform(random, 3e-4, 1.5e-3) if early else log_uniform(random, 5e-5, 5e-4)
    if is_rough(problem):
        relative *= _ROUGH_ALLOWANCE
    method = {"name": "monte_carlo", "seed": int(random.integers(2**31))}
    return {
        **body,
        "tolerance": relative * notional(problem.model, problem.product),
        "method": method,
        "time_limit": 20,
    }


def reference(body: Body) -> tuple[float, float]:
    contract, assets = body["contract"], body["market"]["assets"]
    if contract["type"] == "script":
        return _cliquet_price(body), 1e-10
    if assets[0]["name"] == "A":
        return finite_difference.STUDY.reference(body)
    if contract.get("on") in ("max", "min") and contract["exercise"] == "european":
        return rainbow_price(body), 1e-7
    basket = contract.get("on") in ("basket", "geometric") and "jumps" not in body["market"]
    name = "principal_axes" if basket else "fourier"
    other = price_here({**body, "tolerance": body["tolerance"] / 10, "method": {"name": name}, "time_limit": 5})
    return other.price, other.error or 0.0


STUDY = Study(
    problems="Those of the finite-difference study, with its Greeks; rainbows and baskets, some with jumps; and "
    "cliquets. Each has its own seed, and a tolerance of 5e-5 to 5e-4 of the notional, or 3e-4 to 1.5e-3 with early "
    "exercise; ten times that for American digitals, puts on a maximum and calls on a minimum.",
    references="Closed forms, QuantLib's analytic engines and quadrature where they exist, and otherwise a grid "
    "method at a tenth of the tolerance.",
    count=100,
    seed=19770501,
    draw=draw,
    reference=reference,
    greek_reference=finite_difference.greek_reference,
)
