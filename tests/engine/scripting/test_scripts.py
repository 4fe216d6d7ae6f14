import datetime
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from basketry.schema.refusal import Refusal
from basketry.scripting import Choice, State, lower_script
from basketry.scripting.unrolling import Clock

EXAMPLES = Path(__file__).parents[3] / "examples"


def years_until(date):
    return (date - datetime.date(2026, 1, 1)).days / 365


def lower(source, assets=("S",), years_until=years_until):
    return lower_script(source, location=("contract", "source"), assets=assets, clock=Clock(years_until))[0]


def example(name):
    request = json.loads((EXAMPLES / f"{name}.json").read_text())
    return lower(request["contract"]["source"], [asset["name"] for asset in request["market"]["assets"]])


def test_the_annuity_has_two_state_variables_and_ten_rights():
    timeline = pickle.loads(pickle.dumps(example("gmwb")))
    assert timeline.times == (0, *range(10, 21))
    assert [event.choice for event in timeline.events] == [Choice.NONE, *[Choice.HOLDER] * 10, Choice.NONE]
    event = timeline.events[2]
    assert event.state_in == (State("PF"), State("Sprev"))
    assert event.advance([1.2], [2.0, 1.0]) == pytest.approx([0.98 * (2.4 - 0.15), 1.2])
    assert event.terms([1.2], [2.0, 1.0]) == (0.15, 1.0, 2.0, 1.0)
    assert timeline.events[-1].state_in == (State("PF"),)


def test_a_memory_coupon_takes_few_values():
    events = example("autocallable").events
    assert events[3].state_out == (State("owed", (0.0, 4.0, 8.0, 12.0)),)
    assert example("autocallable").choices == frozenset()


def test_constants_and_dead_variables_are_no_state():
    timeline = lower("k = 0; loop (3) Theta 1; k = k + 1; unused = S*k; V = V + k*t*S; end;")
    assert [event.state_out for event in timeline.events] == [()] * 4
    assert [event.terms([2.0], []).cash for event in timeline.events] == [0, 2, 8, 18]


def test_a_strike_set_today_is_marked():
    events = lower("K = S; Theta 1; half = K/2; mix = K + S; Theta 1; V = half + mix;").events
    assert events[1].state_out == (State("half", None, True), State("mix", None, False))


@pytest.mark.parametrize(
    ("source", "times"),
    [
        ("V = S;", (0,)),
        ("loop (12) Theta 1/12; end; if (t == 1) V = S; end;", (0, 1)),
        ("Theta 1; Theta 0; V = V + S; Theta 5;", (0, 1)),
        ("Theta 1; V = S; Theta 1; V = V + 1;", (0, 1)),
        ('THETA UNTIL "2027-01-01"; V = V + 1; theta 0.5; V = S', (0, 1, 1.5)),
        ("long = 1; if (long) Theta 2; else Theta 1; end; V = S;", (0, 2)),
        ("loop (3) V = V + S; Theta t + 1; end; V = S;", (0, 1, 3, 7)),
        ("loop (1) " * 200 + "Theta 1; V = S;" + "end;" * 200, (0, 1)),
        ("Theta 1;" + "if (S > 1) " * 200 + "V = S;" + "end;" * 200, (0, 1)),
    ],
    ids=lambda value: str(value)[:40],
)
def test_times_of_events(source, times):
    assert lower(source).times == times


def test_ageing_shortens_the_first_wait_only():
    timeline = lower("Theta 1; V = V + t; Theta 1; V = t;").aged(0.25)
    assert timeline.times == (0, 0.75, 1.75)
    assert timeline.events[-1].value(0.0, [1.0], []) == 2
    with pytest.raises(ValueError, match="past the event"):
        timeline.aged(0.75)


@pytest.mark.parametrize(
    ("statements", "choice"),
    [
        ("V = V + S;", Choice.NONE),
        ("if (S > 1) V = 3; else V = V*S/2 - 1; end;", Choice.NONE),
        ("V = V + 1; V = max(V, S, 2);", Choice.HOLDER),
        ("if (S > 1) V = max(V, S); end;", Choice.HOLDER),
        ("if (S > V) V = S; end;", Choice.HOLDER),
        ("V = (S > 1)*max(V, S);", Choice.HOLDER),
        ("V = min(V, 2) + S;", Choice.ISSUER),
        ("V = -max(-V, S);", Choice.ISSUER),
        ("V = min(max(V, S), 2);", Choice.GENERAL),
        ("V = max(V, V/2 + S);", Choice.GENERAL),
        ("if (V < 1) V = S; end;", Choice.GENERAL),
    ],
)
def test_how_the_value_enters(statements, choice):
    assert lower(f"Theta 1; {statements} Theta 1; V = S;").events[1].choice is choice


def test_general_terms_are_the_tangent():
    event = lower("V = sqrt(max(V, 0))*exp(V/S) + S/V + 2^V + V^1.5*log(V); Theta 1; V = S;").events[0]
    following = np.linspace(0.5, 3.0, 7)
    slope = (event.value(following + 1e-6, [2.0], []) - event.value(following - 1e-6, [2.0], [])) / 2e-6
    assert event.terms([2.0], [], estimate=following).survival == pytest.approx(slope, rel=1e-7)


def test_a_smoothed_flag_stays_smooth_and_counts_stay_sharp():
    source = "hit = 0; Theta 1; if (S < 60) hit = 1; end; n = 2*hit; Theta 1; if (hit == 1) V = 8; end; V = n >= 2;"
    _, watch, pay = lower(source).events
    assert watch.advance([59.5], [], widths=[2.0]) == [0.75, 1.5]
    assert pay.switches == ()
    assert pay.value(0.0, [100.0], [0.75, 1.5]) == 6.0


def test_a_nan_names_the_line_that_ran():
    event = lower("Theta 1;\nif (S > 5) V = log(S - 3);\nelse V = 2*log(S - 3); end;").events[1]
    with pytest.raises(Refusal, match=r"line 3, column 12: log\(-1\) is not a number"):
        event.value(0.0, [np.array([6.0, 2.0])], [])


def test_a_condition_guards_its_branch():
    event = lower("Theta 1; if (S > 3) V = log(S - 3); end;").events[1]
    assert event.value(0.0, [np.array([2.0, 4.0])], []).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("source", "line", "words"),
    [
        ("Sprev = S;\nV = SPrev;", 2, "did you mean 'Sprev'"),
        ("if (0)\nx = typo; end; V = 1;", 2, "unknown name"),
        ("V = 1;\nloop (3)\nTheta 1;", 2, "never closed"),
        ("V = 1;\nend;", 2, "no open block"),
        ("Theta 1\nV = 1;", 2, "expected ';'"),
        ("Thetta 1;", 1, "did you mean 'Theta'"),
        ("v = S;", 1, "never assigns V"),
        ("S = 1;", 1, "is an asset"),
        ("t = 1;", 1, "reserved"),
        ("x = V;", 1, "may not depend on V"),
        ("if (V > 1)\nx = 1; end;", 2, "only V"),
        ("if (V > 1)\nTheta 1; end;", 2, "condition on V"),
        ("if (S > 1)\nTheta 1; end; V = 1;", 2, "inside a condition"),
        ("x = S;\nTheta x; V = 1;", 2, "depend on the market"),
        ("loop (S) end; V = 1;", 1, "depend on the market"),
        ("loop (2.5) end; V = 1;", 1, "whole number"),
        ("Theta -1; V = 1;", 1, "negative"),
        ("x = 0;\ny = 1/x;\nTheta y; V = 1;", 2, "infinite"),
        ("x = log(-1);\nTheta 1; V = x;", 1, "not a number"),
        ("Theta 1e9; V = 1;", 1, "limit"),
        ('Theta until "2027-02-30"; V = 1;', 1, "not a date"),
        ('Theta 3;\nTheta until "2027-01-01"; V = 1;', 2, "has passed"),
        ("if (S > 1) x = 1; end;\nV = x;", 2, "no value yet"),
        ("loop (1e300) end; V = 1;", 1, "1,000,000"),
        ("n = 900;\nloop (n)\nloop (n)\nloop (n) V = V + 1; end; end; end;", 2, "1,000,000 statements"),
        ("loop (60000)\nTheta 0.001; V = V + S; end;", 1, "50,000 waits"),
        ("loop (1) " * 201, 1, "limit of 200"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_refusals_name_their_line(source, line, words):
    with pytest.raises(Refusal) as caught:
        lower(source)
    assert caught.value.extra["line"] == line
    assert words in caught.value.message


def test_a_date_without_a_market_date_is_located():
    def no_date(date):
        raise Refusal(("market", "date"), "dates need market.date")

    with pytest.raises(Refusal, match=r"line 2, column 1: dates need market\.date"):
        lower('V = V + 1;\nTheta until "2027-01-01";', years_until=no_date)
