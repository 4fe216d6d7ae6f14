"""A quick slice of the study in which the methods check each other."""

import pytest

from benchmarks.crosscheck.examination import Examination, draw_request, examine
from tests.support.requests import market, option, request

PAIRS_IN_A_SLICE = 12


@pytest.mark.parametrize("seed", range(1, 6))
def test_methods_agree_and_leave_no_arbitrage(seed):
    """Draws on until enough pairs are compared, so methods that refuse everything fail it."""
    compared = 0
    for number in range(40):
        body = {**draw_request(seed, number, time_limit=3), "tolerance": 0.08}
        exam = examine(body, longest_plan=0.25, fewest_methods=2)
        assert [fault for fault in exam.faults if "overruns" not in fault] == [], body  # timing is for benchmarks
        assert [comparison for comparison in exam.comparisons() if comparison[2] > 1] == [], body
        if (compared := compared + len(list(exam.comparisons()))) >= PAIRS_IN_A_SLICE:
            break
    assert compared >= PAIRS_IN_A_SLICE


def test_a_broken_bound_is_noticed():
    exam = Examination(request(market(2), option(), time_limit=120))
    result = exam.price("principal_axes")
    exam.require("too cheap", -result.price - 0.01, (1, result))
    assert len(exam.faults) == 1
