import math

import numpy as np
import pytest

import basketry
from basketry.problem import resolve, shifts
from basketry.schema.validation import validated
from tests.support.requests import market, option, request

HESTON = {"type": "heston", "initial": 0.04, "mean": 0.04, "speed": 1.0, "volatility": 0.5, "correlation": -0.5}


def resolved(place, contract=None, **more):
    return resolve(validated(basketry.Request, request(place, contract or option(), **more)))


def curve(times, values):
    return {"type": "curve", "times": times, "values": values}


@pytest.mark.parametrize(("day_count", "years"), [("ACT/365F", 181 / 365), ("ACT/360", 181 / 360), ("30E/360", 0.5)])
def test_day_counts(day_count, years):
    assert resolved(market(date="2026-01-31", day_count=day_count), option(maturity="2026-07-31")).maturity == years


def test_exercise_dates_are_sorted_and_past_ones_dropped():
    contract = option(exercise=[0.5, -0.2, 0.0, 0.5, 1.0])
    assert resolved(market(), contract).product.exercise_times == (0.0, 0.5, 1.0)


def test_a_rate_curve_goes_on_at_its_last_forward():
    model = resolved(market(rate=curve([1.0, 2.0], [0.02, 0.03]))).model
    assert -np.log(model.discount(np.array([0.5, 1.5, 3.0]))) == pytest.approx([0.01, 0.04, 0.10])


def test_a_volatility_curve_is_flat_outside_and_linear_in_variance_inside():
    model = resolved(market(1, volatility=curve([1.0, 2.0], [0.3, 0.25]))).model
    assert [model.covariance(0, end)[0, 0] for end in (0.5, 1.5, 4.0)] == pytest.approx([0.045, 0.1075, 0.25])


def test_time_passes_with_forward_curves_held():
    problem = resolved(market(1, volatility=curve([1.0, 2.0], [0.3, 0.25]), rate=curve([1.0, 2.0], [0.02, 0.03])))
    later = shifts.aged(problem, 0.25).model
    assert later.covariance(0, 1.5) == pytest.approx(problem.model.covariance(0.25, 1.75))
    assert later.discount(1.5) == pytest.approx(problem.model.discount(1.75) / problem.model.discount(0.25))


def test_the_three_forms_of_correlation_agree():
    forms = [0.3, [[1, 0.3], [0.3, 1]], [["A2", "A1", 0.3]]]
    assert [resolved(market(correlation=form)).model.correlation.tolist() for form in forms] == [forms[1]] * 3


@pytest.mark.parametrize(
    ("contract", "tolerance"),
    [(option(weights=[1, -2]), 0.03), (option(digital=5.0), 5e-4), (option(on="max", weights=[1, 2]), 0.02)],
)
def test_default_tolerance(contract, tolerance):
    assert resolved(market(), contract).tolerance == pytest.approx(tolerance)


@pytest.mark.parametrize(
    ("place", "contract", "where", "cure"),
    [
        (market(volatility=20.0), option(), "market.assets.0.volatility", "0.2 for 20%"),
        (market(rate=curve([1.0], [5.0])), option(), "market.rate.values.0", "percentage"),
        (market(rate="0.05"), option(), "market.rate", "without quotes"),
        (market(rate={"type": "libor"}), option(), "market.rate", "hull_white"),
        (market(spot=math.nan), option(), "market.assets.0.spot", "finite"),
        (market(), option(strike=math.inf), "contract.strike", "finite"),
        (market(corelation=0.1), option(), "market.corelation", "'correlation'"),
        (market(3, correlation=-0.9), option(), "market.correlation", "-0.8"),
        (market(correlation=[[1, 0.2], [0.3, 1]]), option(), "market.correlation.0.1", "symmetric"),
        (market(3, correlation=[["A1", "A2", 0.2]]), option(), "market.correlation", "'A1' and 'A3'"),
        (market(correlation=[["A1", "B2", 0.2]]), option(), "market.correlation.0.1", "A1, A2"),
        (market(rate=curve([2.0, 1.0], [0.0, 0.0])), option(), "market.rate.times.1", "rising"),
        (market(1, volatility=curve([1, 2], [0.4, 0.1])), option(), "market.assets.0.volatility.values.1", "0.2828"),
        (
            market(1, volatility=HESTON, factor_correlation=[["A1", "variance:A1", 0.1]]),
            option(),
            "market.factor_correlation.0",
            "already",
        ),
        (market(1, jumps={"type": "nig", "nu": 2.0, "theta": [0.3]}), option(), "market.jumps.theta.0", "forward"),
        ({**market(), "assets": market(1)["assets"] * 2}, option(), "market.assets.1.name", "twice"),
        (market(501), option(), "market.assets", "500"),
        (market(), option(weights={"A1": 1.0}), "contract.weights", "'A2'"),
        (market(), option(exercise=[2.0]), "contract.exercise.0", "after maturity"),
        (market(), option(maturity=-1.0), "contract.maturity", "past"),
        (market(), option(maturity=365.0), "contract.maturity", "not days"),
        (market(), option(maturity="18/06/2027"), "contract.maturity", "ISO"),
        (market(), option(maturity="1,5"), "contract.maturity", "such as 1.5"),
        (market(), option(maturity="2027-06-18"), "market.date", "Add market.date"),
    ],
)
def test_a_refusal_names_the_field_and_the_cure(place, contract, where, cure):
    with pytest.raises(basketry.Refusal) as refusal:
        resolved(place, contract)
    assert ".".join(map(str, refusal.value.location)) == where
    assert cure in refusal.value.message
