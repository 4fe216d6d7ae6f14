import math
import pickle

import numpy as np
import pytest

from basketry.schema.refusal import Refusal
from basketry.scripting import parse_formula

LOCATION = ("contract", "payoff")
ASSETS = ("DBK", "EUR/USD", "t", "max")
SPOTS = (10.0, 1.25, 7.0, 3.0)


def parse(source):
    return parse_formula(source, location=LOCATION, variables=("t", "S"), assets=ASSETS)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1*4", 2),
        ("8/4/2 - 1 - 1", -1),
        ("1 + 2*3 > 6", 1),
        ("not 1 > 2 and 0 or 3", 1),
        ("NOT 1 Or 0", 0),
        ("(S == 4) + (S != 4)*10 + (S <= 4)*100 + (S < 4)*1000", 101),
        (".5e1 + 1. + +2E-1", 6.2),
        ("Exp(LOG(S)) + sqrt(S) + abs(-S) // a comment", 10),
        ("(-S)^3 + S^-2 + S^0.5", -64 + 1 / 16 + 2),
        ('spot("EUR/USD") * DBK', 12.5),
        ('t + spot("t")', 7.5),
        ("max(max, 1)", 3),
        ("sum(assets) + min(assets, 2) + max(0, assets)", 21.25 + 1.25 + 10),
        ("mean(assets, 3.75)", 5),
        ("S < 0 and log(-S) > 1", 0),
        ("min(1/(S - 4), 9)", 9),
        ("(" * 200 + "S" + ")" * 200, 4),
        ("+".join(["S"] * 20_000), 80_000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_meaning(source, expected):
    formula = parse(source)
    assert formula.evaluate({"t": 0.5, "S": 4.0}, SPOTS) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(
    ("source", "line", "column", "words"),
    [
        ("", 1, 1, "expected a number"),
        ("1 +\r\n  dbk", 2, 3, "did you mean 'DBK'"),
        ("sqr(S)", 1, 1, "did you mean 'sqrt'"),
        ("ln(S)", 1, 1, "did you mean 'log'"),
        ('spot("EURUSD")', 1, 6, "did you mean 'EUR/USD'"),
        ("max(S, 1", 1, 9, "expected ')'"),
        ("S)", 1, 2, "expected an operator"),
        ("S ** 2", 1, 3, "with ^"),
        ("(0,5)", 1, 3, "decimals take a point"),
        ("max(S-1,000,0)", 1, 7, "'1,000' may be one number or two"),
        ("sum(S, 1,05)", 1, 8, "one number or two"),
        ("max(S - 1,250, 0)", 1, 9, "one number or two"),
        ("max(1,250.5 - S, 0)", 1, 5, "one number or two"),
        ("min(S,1,250)", 1, 7, "one number or two"),
        ("max(14,5 - S, 0)", 1, 5, "one number or two"),
        ("\u2212S", 1, 1, "write a plain -"),
        ("spot(\u201cDBK\u201d)", 1, 6, "straight quotes"),
        ("S = 1", 1, 3, "compare with =="),
        ("1 < S < 2", 1, 7, "do not chain"),
        ("exp(1, 2)", 1, 1, "one argument"),
        ("max(2*assets)", 1, 7, "whole argument"),
        ("1e999", 1, 1, "too large"),
        ("1 + 1/0", 1, 6, "1 / 0 is infinite"),
        ("__import__('os')", 1, 12, "double quotes"),
        ("(" * 201 + "1" + ")" * 201, 1, 201, "limit of 200"),
        ("1" * 200_001, 1, 1, "limit is 200,000"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals_say_where_and_what(source, line, column, words):
    with pytest.raises(Refusal) as caught:
        parse(source)
    assert caught.value.location == LOCATION
    assert caught.value.extra == {"line": line, "column": column}
    assert caught.value.message.startswith(f"line {line}, column {column}: ")
    assert words in caught.value.message


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("max(S-100,100)", 100),
        ("max(S-1,0,5)", 5),
        ("max(S,1,2)", 3),
        ("sum(S,100,200)", 303),
        ("max(S-1, 250, 0)", 250),
    ],
)
def test_commas_between_numbers_still_part_arguments(source, expected):
    assert parse(source).evaluate({"t": 0.0, "S": np.array([3.0])}).tolist() == [expected]


@pytest.mark.parametrize("outer", ["{}", "max({}, 0)", "min(0, {})", "{} > 0", "not {}", "1^{}", "{}^0", "{} or t"])
def test_nothing_hides_a_nan(outer):
    formula = parse(outer.format("(t*\nlog(S - 2))"))
    with pytest.raises(Refusal, match=r"line 2, column 1: log\(-1\) is not a number \(at S = 1, t = 0.5\)"):
        formula.evaluate({"t": np.array([[0.5], [0.7]]), "S": np.array([3.0, 4.0, 1.0])})


def test_the_result_is_a_new_array_in_the_shape_of_all_inputs():
    levels = np.arange(3.0)
    assert parse("0.2").evaluate({"t": np.zeros((2, 1)), "S": levels}).shape == (2, 3)
    assert not np.shares_memory(parse("S").evaluate({"S": levels}), levels)


def test_knows_what_it_uses():
    formula = parse('S*max + spot("EUR/USD")')
    assert (formula.variables, formula.assets) == ({"S"}, (1, 3))


def test_shifting_ageing_and_pickling():
    formula = pickle.loads(pickle.dumps(parse("exp(-t)*S").aged(0.25).plus(0.01).aged(0.25)))
    assert formula.evaluate({"t": 0.5, "S": 2.0}) == pytest.approx(2 / math.e + 0.01)


@pytest.mark.parametrize("source", ["S > 3", "S <= 3", "max(S, 3)", "min(3, S)", "S > 3 and t < 1"])
def test_smoothing_is_the_average_over_the_width(source):
    formula, levels, width = parse(source), np.linspace(2.0, 4.0, 20), 0.8
    widths = [width] * len(formula.switches)
    offsets = width * ((np.arange(4000) + 0.5) / 4000 - 0.5)
    average = formula.evaluate({"t": 0.0, "S": levels[:, None] + offsets}).mean(axis=1)
    assert formula.evaluate({"t": 0.0, "S": levels}, widths=widths) == pytest.approx(average, abs=3e-4)


def test_margins_of_steps_and_kinks():
    formula = parse("(S > 3)*max(DBK - 8, 0)")
    assert [switch.is_step for switch in formula.switches] == [True, False]
    assert formula.margins({"S": 2.5}, SPOTS) == [-0.5, 2.0]
