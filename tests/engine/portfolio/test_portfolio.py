import itertools
import math
import pickle

import numpy as np
import pytest
from distributed import Client, LocalCluster

from basketry import Refusal, TimeLimitReached, price
from basketry.execution import Cancelled, Control
from basketry.execution.dask_runner import DaskRunner
from basketry.execution.local_runner import LocalRunner
from basketry.portfolio import price_portfolio, slices
from tests.support.closed_forms import black_scholes
from tests.support.requests import market, option, request

SPOTS, VOLATILITIES = [100.0, 90.0, 110.0], [0.2, 0.3, 0.25]
MARKET = market(3, SPOTS, VOLATILITIES, correlation=[[1, 0.5, 0.1], [0.5, 1, 0.3], [0.1, 0.3, 1]])
SIMULATED = {"name": "monte_carlo", "paths": 4096}


def trade(name, assets=("A1",), contract=None, **more):
    return {"id": name, "assets": list(assets), "contract": contract or option(), **more}


def book(*trades, market=MARKET, **more):
    return {"market": market, "trades": list(trades), **more}


def digits(cells):
    return [cell.result and cell.result.model_dump(exclude={"work"}) for cell in cells]


def set_every_cell_aside(monkeypatch):
    monkeypatch.setattr(slices, "MARGIN", math.inf)
    monkeypatch.setattr(slices, "run_inline", lambda solve, patience: None)


@pytest.fixture(params=["in slices", "in shared rounds"])
def either_pass(request, monkeypatch):
    if request.param == "in shared rounds":
        set_every_cell_aside(monkeypatch)


def test_a_trade_has_the_digits_of_its_own_request(either_pass):
    contract = option("put", weights=[0.3, 0.7], exercise="american")
    cell = price_portfolio(book(trade("a", ["A3", "A2"], contract), greeks=["delta"], tolerance=0.01)).trades[0]
    alone = {**MARKET, "assets": MARKET["assets"][:0:-1], "correlation": 0.3}
    assert digits([cell]) == [
        price(request(alone, contract, greeks=["delta"], tolerance=0.01)).model_dump(exclude={"work"})
    ]


def test_totals_obey_parity():
    basket = {"weights": {"A2": 0.5, "A1": 2.0}, "strike": 240.0}
    trades = [
        {"id": "call", "quantity": 10, "contract": option("call", **basket)},
        {"id": "put", "quantity": -10, "contract": option("put", **basket)},
        trade("forward", ["A3"], option(strike=0.0), quantity=3),
    ]
    totals = price_portfolio(book(*trades, greeks=["delta", "gamma", "rho"])).totals
    assert totals.converged
    assert totals.value == pytest.approx(10 * (245 - 240 * math.exp(-0.05)) + 330, abs=totals.error + 1e-9)
    assert totals.greeks["delta"] == pytest.approx({"A1": 20, "A2": 5, "A3": 3}, abs=1e-3)
    assert totals.greeks["gamma"]["A1"] == pytest.approx({"A1": 0, "A2": 0}, abs=1e-4)
    assert totals.greeks["rho"] == pytest.approx(2400 * math.exp(-0.05), rel=1e-4)


@pytest.mark.parametrize("method", ["principal_axes", "fourier", "finite_difference", "monte_carlo"])
def test_scenarios_hold_their_error_bars(method):
    moves = [(0.01, 0.0, 0.0), (-0.3, 0.15, -0.02), (1.0, 0.0, 0.0), (0.0, -0.15, 0.03)]
    scenarios = [
        {"name": str(move), "spot_shift": move[0], "volatility_shift": {"A1": move[1]}, "rate_shift": move[2]}
        for move in moves
    ]
    result = price_portfolio(book(trade("a", quantity=-2), scenarios=scenarios, method={"name": method}))
    for (spot, volatility, rate), scenario in zip(moves, result.scenarios, strict=True):
        cell, exact = scenario.trades[0], black_scholes(100 * (1 + spot), 100, 0.2 + volatility, 0.05 + rate)
        assert cell.result.converged
        assert abs(cell.result.price - exact) <= cell.result.error + 1e-10
        assert scenario.totals.change == cell.change == pytest.approx(cell.value - result.trades[0].value)


def test_a_correlation_shift_against_the_exchange_option():
    exchange = trade("a", ["A2", "A1"], option(weights=[-1, 1], strike=0.0))
    scenarios = [
        {"name": "all", "correlation_shift": 0.3},
        {"name": "pair", "correlation_shift": [["A1", "A2", -0.9], ["A1", "A3", 0.2]]},
    ]
    result = price_portfolio(book(exchange, scenarios=scenarios))
    for correlation, scenario in zip((0.8, -0.4), result.scenarios, strict=True):
        exact = black_scholes(100, 90, math.sqrt(0.13 - 0.12 * correlation), rate=0.0)
        assert scenario.totals.value == pytest.approx(exact, abs=scenario.totals.error + 1e-10)


def test_a_scenario_that_moves_nothing_of_a_trade_gives_its_base(either_pass):
    scenarios = [{"name": "empty"}, {"name": "elsewhere", "spot_shift": {"A2": 0.1}, "correlation_shift": 0.1}]
    result = price_portfolio(book(trade("a"), trade("b", method=SIMULATED), scenarios=scenarios, greeks=["vega"]))
    for scenario in result.scenarios:
        assert digits(scenario.trades) == digits(result.trades)
        assert scenario.totals.change == 0


def test_a_tiny_shift_shows_through_the_noise():
    scenarios = [{"name": "tick", "spot_shift": 1e-6}]
    result = price_portfolio(book(trade("a", method={"name": "monte_carlo"}), scenarios=scenarios, tolerance=0.05))
    assert result.scenarios[0].totals.change == pytest.approx(black_scholes(100.0001) - black_scholes(), rel=0.02)


def test_scenarios_may_have_fewer_greeks(either_pass):
    scenarios = [{"name": "empty"}, {"name": "tick", "spot_shift": 1e-5}]
    trades = trade("a", method=SIMULATED), trade("b", contract=option("put", exercise="american"))
    result = price_portfolio(book(*trades, scenarios=scenarios, greeks=["delta", "vega"], scenario_greeks=["delta"]))
    assert [list(each.totals.greeks) for each in (result, *result.scenarios)] == [["delta", "vega"], *[["delta"]] * 2]
    assert result.scenarios[1].totals.change == pytest.approx(1e-3 * result.totals.greeks["delta"]["A1"], rel=0.02)


def test_totals_carry_vega_by_quote():
    quotes = {
        "type": "implied",
        "times": [0.5, 1.0],
        "strikes": [90, 100, 110],
        "values": [[0.2] * 3, [None, 0.2, 0.2]],
    }
    quoted = MARKET | {"assets": [MARKET["assets"][0] | {"volatility": quotes}, *MARKET["assets"][1:]]}
    trades = trade("a", quantity=3), trade("b", contract=option("put"), quantity=-1), trade("c", ["A2"])
    buckets = price_portfolio(book(*trades, market=quoted, greeks=["vega_buckets"])).totals.greeks["vega_buckets"]
    vega = (black_scholes(100, 100, 0.2001) - black_scholes(100, 100, 0.1999)) / 2e-4
    assert buckets["A1"][0] == pytest.approx([0, 0, 0], abs=1)
    assert buckets["A1"][1] == pytest.approx([None, 2 * vega, 0], abs=1)
    assert buckets["A2"] == pytest.approx((black_scholes(90, 100, 0.3001) - black_scholes(90, 100, 0.3)) / 1e-4, 1e-3)


def test_a_scenario_may_cross_a_barrier_either_way():
    def knock_out(level):
        return option(barrier={"kind": "down_out", "asset": "A1", "level": level, "rebate": 2.0})

    scenarios = [{"name": "down", "spot_shift": -0.2}, {"name": "up", "spot_shift": 0.2}]
    trades = trade("live", contract=knock_out(90.0)), trade("hit", contract=knock_out(105.0))
    result = price_portfolio(book(*trades, scenarios=scenarios))
    assert [result.trades[1].value, result.scenarios[0].trades[0].value] == [2.0, 2.0]
    revived = price(request(market(1, spot=120.0), knock_out(105.0)))
    assert result.scenarios[1].trades[1].value == pytest.approx(revived.price, abs=0.02)


@pytest.mark.parametrize(("assets", "place"), [(["A3", "A1"], 2), (None, 0)])
def test_a_missing_fixing_fails_its_trade_alone(assets, place):
    note = {"type": "autocallable", "initial": "2026-06-16", "observations": ["2027-06-16"]}
    trades = [trade("good"), {"id": "note", "assets": assets, "contract": note}]
    good, failed = price_portfolio(book(*trades, market=MARKET | {"date": "2026-12-18"})).trades
    assert good.result.converged
    assert (failed.error.loc, failed.error.type) == (["market", "assets", place, "fixings"], "missing")


def test_each_cell_fails_alone(either_pass):
    trades = [
        trade("good"),
        trade("typo", contract=option("cal")),
        trade("stranger", ["A9"]),
        trade("script", contract={"type": "script", "source": "Theta 1;\nV = A2;"}),
        trade("nan", contract={"type": "formula", "payoff": "log(A1 - 100)", "maturity": 1.0}, method=SIMULATED),
        trade("volatile", ["A2"], quantity=2),
    ]
    result = price_portfolio(book(*trades, scenarios=[{"name": "calm", "volatility_shift": -0.25}]))
    assert [cell.error and cell.error.loc for cell in result.trades] == [
        None,
        ["trades", 1, "contract", "right"],
        ["trades", 2, "assets", 0],
        ["trades", 3, "contract", "source"],
        ["trades", 4, "contract", "payoff"],
        None,
    ]
    assert (result.trades[3].error.line, result.trades[3].error.column) == (2, 5)
    totals, calm = result.totals, result.scenarios[0]
    assert (totals.failed, totals.converged) == (4, False)
    assert totals.value == pytest.approx(black_scholes() + 2 * black_scholes(90, 100, 0.3), abs=totals.error + 1e-10)
    assert calm.trades[0].error.loc == ["scenarios", 0]
    assert calm.totals.value == pytest.approx(2 * black_scholes(90, 100, 0.05), abs=0.02)


@pytest.mark.parametrize(
    ("change", "location"),
    [
        ({"trades": [trade("a"), trade("a")]}, ("trades", 1, "id")),
        ({"trades": []}, ("trades",)),
        ({"greeks": ["delta"], "scenario_greeks": ["delta", "vega"]}, ("scenario_greeks", 1)),
        ({"market": market(3, correlation=-0.9)}, ("market", "correlation")),
        ({"scenarios": [{"name": "s"}, {"name": "s"}]}, ("scenarios", 1, "name")),
        ({"scenarios": [{"name": "s", "spot_shift": {"A7": 0.1}}]}, ("scenarios", 0, "spot_shift", "A7")),
        ({"scenarios": [{"name": "s", "spot_shift": -10}]}, ("scenarios", 0, "spot_shift")),
        ({"scenarios": [{"name": "s", "spot": 0.1}]}, ("scenarios", 0, "spot")),
        (
            {"trades": [trade(str(n)) for n in range(500)], "scenarios": [{"name": str(n)} for n in range(500)]},
            ("scenarios",),
        ),
    ],
)
def test_what_spoils_every_cell_is_refused(change, location):
    with pytest.raises(Refusal) as caught:
        price_portfolio(book(trade("a")) | change)
    assert caught.value.location == location


@pytest.mark.parametrize(
    ("change", "cure"),
    [
        ({"scenarios": [{"name": "s", "spot_shift": -20}]}, "-0.2 for -20%"),
        ({"scenarios": [{"name": "s", "spot_shift": -1}]}, "-0.01 for -1%"),
        ({"scenarios": [{"name": "s", "volatility_shift": {"A1": 10}}]}, "0.1 for 10%"),
        ({"scenarios": [{"name": "s", "vol_shift": 0.1}]}, "'volatility_shift'"),
        ({"trades": [trade(1)]}, "in double quotes"),
        ({"trades": [trade("a", assets=[])]}, "at least one entry"),
        ({"trades": [trade("a", contract=option(strike=object()))]}, "plain JSON"),
    ],
)
def test_a_likely_slip_is_told_its_cure(change, cure):
    with pytest.raises(Refusal, match=cure):
        price_portfolio(book(trade("a")) | change)


def test_a_contract_may_hold_numpy_values():
    plain, arrays = option(weights=[0.25, 0.75]), option(strike=np.int64(100), weights=np.array([0.25, 0.75]))
    cells = price_portfolio(book(trade("a", ["A1", "A2"], plain), trade("b", ["A1", "A2"], arrays))).trades
    assert cells[0].value == cells[1].value > 0


def many(count):
    return book(*(trade(str(number), contract=option(strike=80.0 + number / 50)) for number in range(count)))


def test_a_time_limit_keeps_what_is_priced():
    def expire_once_some_are_priced(progress):
        if progress.fraction > 0:
            raise TimeLimitReached

    control = Control(on_progress=expire_once_some_are_priced)
    result = price_portfolio(many(1200), LocalRunner(), control)
    assert 0 < result.totals.failed < 1200
    assert {cell.error.type for cell in result.trades if cell.result is None} == {"time_limit"}


def failing_runner(fails):
    """Runs in process, but first lets `fails` see the round, as a cluster's faults would strike it."""

    class Failing(LocalRunner):
        def run(self, work, assignment):
            if work.feed is None:
                fails(work)
            return super().run(work, assignment)

    return Failing()


def test_a_trade_that_kills_workers_fails_alone(monkeypatch):
    def die_of_the_poison(work):
        if b"POISON" in pickle.dumps(work.tasks):
            raise Refusal(("method",), "Every worker died.", "workers_died")

    set_every_cell_aside(monkeypatch)
    poison = {"type": "formula", "payoff": "A1 // POISON", "maturity": 1.0}
    portfolio = book(trade("a"), trade("poison", contract=poison), trade("b"), method=SIMULATED)
    cells = price_portfolio(portfolio, failing_runner(die_of_the_poison)).trades
    assert [cell.error and cell.error.type for cell in cells] == [None, "workers_died", None]


def test_a_large_trade_cut_short_gives_its_best_estimate():
    def expire_in_the_third_round(work):
        if next(rounds) == 3:
            raise TimeLimitReached

    rounds = itertools.count(1)
    portfolio = book(trade("a"), method={"name": "monte_carlo"}, tolerance=1e-8)
    result = price_portfolio(portfolio, failing_runner(expire_in_the_third_round)).trades[0].result
    assert (result.converged, "time limit" in result.warnings[-1]) == (False, True)
    assert result.price == pytest.approx(black_scholes(), abs=result.error)


def test_no_price_in_time_and_cancelling_raise():
    with pytest.raises(TimeLimitReached):
        price_portfolio(many(3), LocalRunner(), Control.within(-1))
    control = Control()
    control.cancel()
    with pytest.raises(Cancelled):
        price_portfolio(many(3), LocalRunner(), control)


def test_a_cluster_gives_the_same_digits_in_few_tasks():
    portfolio = many(200) | {"scenarios": [{"name": "up", "spot_shift": 0.02}]}
    nan = {"type": "formula", "payoff": "log(A1 - 100)", "maturity": 1.0}
    large = {"name": "monte_carlo", "paths": 2**23}
    portfolio["trades"] += [trade("large", ["A1", "A2"], method=large), trade("nan", contract=nan, method=large)]
    here, fractions = price_portfolio(portfolio), []
    addresses = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **addresses) as cluster,
        Client(cluster) as client,
    ):
        there = price_portfolio(
            portfolio, DaskRunner(client), Control(on_progress=lambda p: fractions.append(p.fraction))
        )
    assert digits(there.trades) == digits(here.trades)
    assert digits(there.scenarios[0].trades) == digits(here.scenarios[0].trades)
    assert there.trades[-1].error == here.trades[-1].error is not None
    shared = there.work.tasks - sum(market.trades[-2].result.work.tasks for market in (there, *there.scenarios))
    assert (there.work.workers, shared < 100) == (2, True)
    assert fractions == sorted(fractions) and fractions[-1] > 0.9
