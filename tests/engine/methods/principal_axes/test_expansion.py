import pytest

import basketry
from tests.support.requests import market, option, request

# Reisinger and Wittum, Table 1.
CORRELATION = [
    [1.00, 0.79, 0.82, 0.91, 0.84],
    [0.79, 1.00, 0.73, 0.80, 0.76],
    [0.82, 0.73, 1.00, 0.77, 0.72],
    [0.91, 0.80, 0.77, 1.00, 0.90],
    [0.84, 0.76, 0.72, 0.90, 1.00],
]
MARKET = market(5, 1.0, [0.518, 0.648, 0.623, 0.570, 0.530], correlation=CORRELATION)
PUT = option("put", 1.0, weights=[0.381, 0.065, 0.057, 0.270, 0.227])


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
