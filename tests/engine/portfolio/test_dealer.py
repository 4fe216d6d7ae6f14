import math
import pickle

import pytest

from basketry.execution import Control, Resources
from basketry.portfolio import Portfolio
from basketry.portfolio.dealer import Dealer
from basketry.portfolio.setting import check_portfolio
from basketry.portfolio.slices import Headway
from tests.support.requests import market, option

CHEAP, DEAR = option(), option(exercise="american")


def dealer_of(contracts, scenarios=0, control=None, greeks=()):
    trades = [{"id": str(n), "assets": [f"A{1 + n % 9}"], "contract": each} for n, each in enumerate(contracts)]
    body = {"market": market(9), "trades": trades, "scenarios": [{"name": str(n)} for n in range(scenarios)]}
    portfolio = Portfolio.model_validate(body | {"greeks": list(greeks)})
    resources = Resources(1e9, workers=4)
    return Dealer(check_portfolio(portfolio), portfolio.trades, resources, control or Control(), lambda *_: None)


def dealt(dealer):
    """Plays one worker, which gets through all of a slice, but stops a trade after today's cell."""
    while task := dealer.take():
        headways = []
        for piece in task.arguments[1]:
            seconds, columns = 2.0 if piece.trade.contract == DEAR else 0.001, piece.columns
            if columns.start == 0:
                headways.append(
                    Headway({0: None}, piece._replace(columns=columns[1:]) if columns[1:] else None, seconds)
                )
            else:
                headways.append(Headway(dict.fromkeys(columns), None, 0.0, seconds * len(columns)))
        dealer.give(task, headways)
        yield task.arguments[1]


def test_dear_trades_go_first_and_cheap_ones_share_a_slice():
    slices = list(dealt(dealer_of([CHEAP] * 500 + [DEAR] * 20)))
    assert sorted(piece.number for pieces in slices for piece in pieces) == list(range(520))
    assert all([piece.trade.contract for piece in pieces] == [DEAR] for pieces in slices[2:21])
    assert len(slices) < 50


def test_cheap_trades_go_first_when_time_will_not_do_for_all():
    slices = list(dealt(dealer_of([CHEAP] * 500 + [DEAR] * 200, control=Control.within(50))))
    assert all(pieces[0].trade.contract == DEAR for pieces in slices[-150:])


def test_the_scenarios_of_one_trade_are_shared_out():
    slices = list(dealt(dealer_of([DEAR], scenarios=30)))
    assert [column for (piece,) in slices[1:] for column in piece.columns] == list(range(1, 31))
    assert len(slices) > 25


def test_a_slice_carries_only_its_own_assets():
    setting, (piece,), *_ = pickle.loads(pickle.dumps(dealer_of([CHEAP] * 9).take().arguments))
    assert list(setting.model.names) == piece.trade.assets


@pytest.mark.parametrize(("count", "spread"), [(1, 1), (4, 0)])
def test_many_large_cells_with_greeks_take_a_worker_each(count, spread):
    dealer = dealer_of([DEAR] * count, greeks=["vega"])
    for task in list(iter(dealer.take, None)):
        dealer.give(task, [Headway({}, piece, needs=8.0) for piece in task.arguments[1]])
    assert (len(list(iter(dealer.take, None))), len(dealer.large_pieces(9))) == (count - spread, spread)


def test_a_lost_slice_is_dealt_again_unless_it_may_have_killed_its_workers():
    dealer = dealer_of([CHEAP])
    dealer.take_back(dealer.take(), is_suspect=False)
    dealer.take_back(dealer.take(), is_suspect=True)
    assert dealer.take() is None
    assert [piece.number for piece in dealer.large_pieces(math.inf)] == [0]
