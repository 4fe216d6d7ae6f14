"""Checks a solve's own Greeks against replays of the same solve."""

import math
from dataclasses import replace

import numpy as np

from basketry import Request
from basketry.execution import Resources
from basketry.execution.inline import finish
from basketry.pricing.choice import first_choice
from basketry.pricing.fallback import with_fallback
from basketry.pricing.solving import completed
from basketry.problem import resolve

EVERY_GREEK = ["delta", "gamma", "vega", "rho", "theta", "correlation", "dividend", "rho_buckets", "vega_buckets"]


def own_greeks_matching_bumps(body, share=0.01):
    """The names of those that came with the solve. Each is within `share` of its bumped twin's largest entry."""
    problem, resources = resolve(Request.model_validate({"greeks": EVERY_GREEK, **body})), Resources(math.inf)
    estimate = finish(with_fallback(problem, resources, first_choice(problem)))
    own = replace(problem, greeks=frozenset(estimate.greeks))
    bumped = finish(completed(own, replace(estimate, greeks={}), resources)).greeks
    for name, greek in estimate.greeks.items():
        size = np.abs(bumped[name].value).max()
        np.testing.assert_allclose(greek.value, bumped[name].value, rtol=0, atol=share * size + 1e-9, err_msg=name)
    return set(estimate.greeks)
