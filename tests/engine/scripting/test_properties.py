"""Random scripts against a plain interpreter of their trees, and mangled text against the parser."""

import math
import operator
import random
import re

import numpy as np
import pytest

from basketry.schema.refusal import Refusal
from basketry.scripting import Choice, lower_script, parse_formula
from basketry.scripting.unrolling import Clock

ASSETS = ("A", "B")
VARIABLES = ("x", "y", "z")
BINARY = {
    "({} + {})": operator.add,
    "({} - {})": operator.sub,
    "({} * {})": operator.mul,
    "({} / (1 + abs({})))": lambda a, b: a / (1 + abs(b)),
    "max({}, {})": max,
    "MIN({}, {})": min,
    "mean({}, {})": lambda a, b: (a + b) / 2,
    "({} > {})": lambda a, b: float(a > b),
    "({} <= {})": lambda a, b: float(a <= b),
    "({} == {})": lambda a, b: float(a == b),
    "({} and not {})": lambda a, b: float(bool(a and not b)),
    "({} or {})": lambda a, b: float(bool(a or b)),
    "(-{}^2 + {})": lambda a, b: b - a * a,
}


def random_expression(rng, depth, names):
    if depth == 0 or rng.random() < 0.25:
        return rng.choice([*names, 0.0, 0.5, 1.0, 2.0])
    return rng.choice(list(BINARY)), random_expression(rng, depth - 1, names), random_expression(rng, depth - 1, names)


def random_block(rng, depth, may_wait=True, only_value=False):
    names = [*ASSETS, *VARIABLES, "t"]
    block = []
    for _ in range(rng.randint(1, 4)):
        kind = rng.choice(["set", "pay", "pay", "wait", "if", "if V", "loop"])
        plain = random_expression(rng, 2, names)
        if kind == "set" and not only_value:
            block.append(("=", rng.choice(VARIABLES), plain))
        elif kind == "wait" and may_wait:
            block.append(("Theta", rng.choice([0.0, 0.5, 1.0])))
        elif kind == "loop" and depth:
            block.append(("loop", rng.randint(0, 3), random_block(rng, depth - 1, may_wait, only_value)))
        elif kind in ("if", "if V") and depth:
            condition = ("({} > {})", "V" if kind == "if V" else "A", plain)
            branches = [random_block(rng, depth - 1, False, only_value or kind == "if V") for _ in range(2)]
            block.append(("if", condition, *branches))
        else:
            form = rng.choice([*list(BINARY)[:7], "({} + {})", "max({}, {})"])
            block.append(("=", "V", (form, *rng.sample(["V", plain], 2))))
    return block


def random_script(rng):
    start = [("=", name, random_expression(rng, 1, ASSETS)) for name in VARIABLES]
    middle = [statement for _ in range(2) for statement in (*random_block(rng, 2), ("Theta", 0.5))]
    return [*start, *middle, ("=", "V", random_expression(rng, 2, [*ASSETS, *VARIABLES]))]


def text_of(expression):
    return expression[0].format(*map(text_of, expression[1:])) if isinstance(expression, tuple) else str(expression)


def source_of(block):
    writers = {
        "=": lambda name, expression: f"{name} = {text_of(expression)};",
        "Theta": lambda years: f"Theta {years};",
        "loop": lambda count, body: f"loop ({count})\n{source_of(body)}\nend;",
        "if": lambda test, yes, no: f"if ({text_of(test)})\n{source_of(yes)}\nelse\n{source_of(no)}\nend;",
    }
    return "\n".join(writers[kind](*parts) for kind, *parts in block)


def spots_at(time):
    return [1.1 + math.sin(3 * time), 0.9 + math.cos(5 * time)]


def value_of(expression, scope):
    if isinstance(expression, tuple):
        return BINARY[expression[0]](*(value_of(part, scope) for part in expression[1:]))
    return {**scope, **dict(zip(ASSETS, spots_at(scope["t"]), strict=True))}.get(expression, expression)


def interpret(block, scope, following=0.0):
    """The value of a block on the one path of `spots_at`, straight from the language's definition."""
    if not block:
        return following
    (kind, *parts), rest = block[0], block[1:]
    if kind == "Theta":
        return interpret(rest, {**scope, "t": scope["t"] + parts[0]}, following)
    if kind == "loop":
        return interpret(parts[1] * parts[0] + rest, scope, following)
    if kind == "=" and parts[0] != "V":
        return interpret(rest, {**scope, parts[0]: value_of(parts[1], scope)}, following)
    if kind == "if" and parts[0][1] != "V":
        return interpret(parts[1 if value_of(parts[0], scope) else 2] + rest, scope, following)
    after = interpret(rest, scope, following)
    if kind == "=":
        return value_of(parts[1], {**scope, "V": after})
    return interpret(parts[1 if value_of(parts[0], {**scope, "V": after}) else 2], scope, after)


def lower(source):
    return lower_script(source, location=("source",), assets=ASSETS, clock=Clock(lambda date: 1.0))[0]


def from_terms(event, following, spots, state):
    cash, survival, exercise, allowed = event.terms(spots, state, estimate=following)
    holding = cash + survival * following
    return (min if event.choice is Choice.ISSUER else max)(holding, exercise) if allowed else holding


def test_timelines_mean_what_their_scripts_say():
    rng, choices = random.Random(2026), set()
    for _ in range(400):
        script = random_script(rng)
        source = source_of(script)
        events = lower(source).events
        states = [[]]
        for event in events:
            states.append(event.advance(spots_at(event.time), states[-1]))
            for variable, number in zip(event.state_out, states[-1], strict=True):
                assert variable.levels is None or number in variable.levels, source
        value = 0.0
        for event, state in zip(events[::-1], states[-2::-1], strict=True):
            arguments = (value, spots_at(event.time), state)
            value = event.value(*arguments)
            assert from_terms(event, *arguments) == pytest.approx(value, rel=1e-9, abs=1e-9), source
            choices.add(event.choice)
        assert value == pytest.approx(interpret(script, {"t": 0.0}), rel=1e-9, abs=1e-9), source
    assert choices == set(Choice)


SCRAPS = [
    *"()+-*/^,;=<>\"'\\\n\t\0%é٣²\ud800",
    *["V", "t", "end", "else", "if", "loop", "Theta", "until", "assets", "spot", "log", "exp", "not", "//", "A"],
    *["1e308", "1e-320", "0", "-1", "/0", "^1e9", "1e7", '"2027-01-01"', '"B"', "log(-A)", "sqrt(-1)"],
]


def mangled(rng, source):
    pieces = re.findall(r"[\w.]+|\W", source)
    for _ in range(rng.randint(1, 2)):
        place = rng.randrange(len(pieces) + 1)
        pieces[place : place + rng.randint(0, 2)] = rng.choices(SCRAPS, k=rng.randint(0, 2))
    return "".join(pieces)


def run_script(source):
    spots, state = [np.array([0.0, 1.0, 50.0]), 2.0], []
    for event in lower(source).events:
        yield event.value(1.0, spots, state)
        state = event.advance(spots, state)


def run_formula(source):
    formula = parse_formula(source, location=("source",), variables=["t"], assets=ASSETS)
    yield formula.evaluate({"t": 0.5}, [np.array([0.0, 1.0, 50.0]), 2.0])


@pytest.mark.parametrize(
    ("run", "write"),
    [
        (run_script, lambda rng: source_of(random_script(rng))),
        (run_formula, lambda rng: text_of(random_expression(rng, 3, [*ASSETS, "t"]))),
    ],
    ids=["script", "formula"],
)
def test_mangled_text_ends_in_a_result_or_a_located_refusal(run, write):
    rng, results = random.Random(7), 0
    for _ in range(2000):
        source = mangled(rng, write(rng))
        try:
            assert all(np.isfinite(value).all() for value in run(source)), source
            results += 1
        except Refusal as refusal:
            lines = source.split("\n")
            assert 1 <= refusal.extra["column"] <= len(lines[refusal.extra["line"] - 1]) + 1, source
            assert refusal.message.encode()
    assert 100 < results < 1900
