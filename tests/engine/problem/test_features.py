"""Every field of a market or a contract is classified, and none is lost on the way to a method."""

import dataclasses
import json
import re
from typing import get_args

import numpy as np
import pytest
from pydantic import BaseModel

from basketry import Refusal, Request, price
from basketry.methods import METHOD_NAMES, method_named
from basketry.models.submarket import submarket
from basketry.portfolio.request import Scenario
from basketry.portfolio.scenarios import shifted
from basketry.problem import Feature, resolve, shifts
from tests.support.fields import FIELDS, NOT_PART_OF_THE_PROBLEM

SCENARIO = Scenario(name="all", spot_shift=0.01, volatility_shift=0.01, rate_shift=0.01, correlation_shift=0.01)
ROUTES = {
    "resolved": lambda problem: problem,
    "sub-market": lambda problem: problem.in_market(submarket(problem.model, range(problem.model.size))),
    "scenario": lambda problem: shifted(problem, SCENARIO),
    "theta": lambda problem: shifts.aged(problem, 0.001),
}


def fields_under(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield f"{annotation.__name__}.{name}"
            yield from fields_under(field.annotation) if (annotation, name) != (Request, "method") else ()
    for argument in get_args(annotation):
        yield from fields_under(argument)


def content(value):
    """As nested lists that compare by value."""
    if dataclasses.is_dataclass(value):
        return [type(value).__name__, *(content(getattr(value, field.name)) for field in dataclasses.fields(value))]
    if isinstance(value, np.ndarray):
        return repr(value.tolist())
    if isinstance(value, dict):
        return content(list(value.items()))
    return [content(item) for item in value] if isinstance(value, tuple | list) else value


def bodies(field):
    """Two requests that differ in the field."""
    before, path, value, _ = FIELDS[field]
    after = place = json.loads(json.dumps(before))
    *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
    for part in parents:
        place = place[part]
    place[last] = value
    return before, after


def problems(field):
    return [resolve(Request.model_validate(body)) for body in bodies(field)]


def test_every_field_is_classified():
    fields = {field for field in fields_under(Request) if field in FIELDS or not field.endswith(".type")}
    assert fields == FIELDS.keys() | NOT_PART_OF_THE_PROBLEM


def test_every_feature_comes_from_some_field():
    assert {feature for field in FIELDS for each in problems(field) for feature in each.features} == set(Feature)


@pytest.mark.parametrize("field", FIELDS)
def test_a_field_needs_its_feature_and_survives_every_shift(field):
    before, after = problems(field)
    needed = FIELDS[field].feature
    assert needed in after.features if needed else after.features.keys() == before.features.keys()
    for name, route in ROUTES.items():
        assert content(route(before)) != content(route(after)), name
        assert route(after).features.keys() == after.features.keys(), name


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_a_method_refuses_every_feature_that_it_has_not_declared(method):
    declared, refused = method_named(method).features, set()
    for field in FIELDS:
        body, problem = bodies(field)[1], problems(field)[1]
        if not problem.is_settled and (missing := [feature for feature in problem.features if feature not in declared]):
            with pytest.raises(Refusal, match=re.escape(f"{method} cannot price {missing[0].value}")) as refusal:
                price({**body, "method": {"name": method}})
            assert refusal.value.location == problem.features[missing[0]]
            refused.update(missing)
    assert refused == set(Feature) - declared
