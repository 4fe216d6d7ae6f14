import pickle

import pytest

import basketry
from basketry import Request
from basketry.methods.principal_axes.expansion import solve_expansion
from basketry.problem import resolve
from benchmarks.papers import reisinger_put
from tests.support.requests import market, option, request

MARKET, PUT = reisinger_put().values()


def expanded(components, order, contract=PUT, **more):
    method = {"name": "principal_axes", "components": components, "order": order}
    return basketry.price(request(MARKET, contract, method, **more))


def test_the_first_axis_alone_gives_the_printed_value():
    result = expanded(1, 0)
    assert result.price == pytest.approx(0.1806, abs=5e-5)
    assert (result.pinned, result.error, result.converged) == (True, None, False)


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_each_order_comes_closer_to_the_whole(exercise):
    contract = {**PUT, "exercise": exercise}
    whole = basketry.price(request(MARKET, contract, tolerance=2e-6)).price
    errors = [abs(expanded(1, order, contract).price - whole) for order in (0, 1, 2)]
    assert errors[0] > 10 * errors[1] > 30 * errors[2]


def test_every_component_is_a_task():
    work = expanded(1, 2).work
    assert work.components == work.tasks == 1 + 4 + 6


def test_pinned_greeks_are_close_to_the_whole():
    whole = basketry.price(request(MARKET, PUT, greeks=["delta", "vega"])).greeks
    for greek, values in expanded(1, 1, greeks=["delta", "vega"]).greeks.items():
        assert values == pytest.approx(whole[greek], rel=0.01)


def test_more_components_than_assets_are_refused():
    with pytest.raises(basketry.Refusal, match=r"method\.components"):
        expanded(6, 0)


def test_a_components_task_grows_with_the_assets_and_not_with_their_square():
    def task_bytes(assets):
        body = request(market(assets), option(), {"name": "principal_axes", "components": 2})
        first_round = next(solve_expansion(resolve(Request.model_validate(body))))
        return len(pickle.dumps(first_round.tasks[-1].arguments))

    assert task_bytes(100) < 10 * task_bytes(10)
