"""A quick slice of the study in which the methods check each other."""

import pytest

from benchmarks.crosscheck.examination import Examination, draw_request, examine


@pytest.mark.parametrize("number", range(40))
def test_methods_agree_and_leave_no_arbitrage(number):
    exam = examine({**draw_request(1, number, time_limit=1.5), "tolerance": 0.08}, longest_plan=0.25)
    assert [fault for fault in exam.faults if "overruns" not in fault] == []  # timing belongs to the benchmarks
    assert [comparison for comparison in exam.comparisons() if comparison[2] > 1] == []


def test_a_broken_bound_is_noticed():
    exam = Examination(draw_request(1, 4, time_limit=120))
    result = exam.price("principal_axes")
    exam.require("too cheap", -result.price - 0.01, (1, result))
    assert len(exam.faults) == 1
