"""A claim's payoff as terms of a graph, and a European claim as a timeline."""

import math

import numpy as np

from basketry.products.claims import FormulaClaim, Option, Payoff
from basketry.products.script import Script, Watch
from basketry.scripting.graph import ExpressionGraph, Node, Term
from basketry.scripting.lowering import EventTerms, timeline_of


def level_of(option: Option, graph: ExpressionGraph, live: bool = False) -> Term:
    read = graph.spot if live else graph.observed
    weighted = [(weight, read(asset)) for asset, weight in enumerate(option.weights.tolist()) if weight]
    if option.on == "geometric":
        logs = [graph.call("*", [weight, graph.call("log", [spot])]) for weight, spot in weighted]
        return graph.call("exp", [graph.call("sum", [0.0, *logs])])
    unused: list[Term] = [0.0] * (len(weighted) < len(option.weights))
    return graph.call(
        "sum" if option.on == "basket" else option.on, [*unused, *(graph.call("*", pair) for pair in weighted)]
    )


def payoff_of(option: Option, graph: ExpressionGraph, level: Term) -> Term:
    gain = graph.call("-", [level, option.strike] if option.sign > 0 else [option.strike, level])
    if option.digital is None:
        return graph.call("max", [gain, 0.0])
    return graph.select(
        graph.call(">", [level, option.strike] if option.sign > 0 else [option.strike, level]), option.digital, 0.0
    )


def as_script(claim: Payoff) -> Script:
    """For a European claim that no barrier has settled."""
    graph = ExpressionGraph(claim.formula.location if isinstance(claim, FormulaClaim) else ("contract",))
    if isinstance(claim, FormulaClaim):
        payoff = graph.build(claim.formula.expression, lambda _: claim.maturity + claim.formula.elapsed)
    else:
        payoff = payoff_of(claim, graph, level_of(claim, graph))
    carried, watch = dict[str, Node](), None
    if barrier := claim.barrier:
        if barrier.knocks_in:
            never = graph.call("<", [graph.spot(barrier.asset), 0.0])
            assert isinstance(never, Node)
            carried, payoff = {"hit": never}, graph.select(graph.variable("hit", like=never), payoff, barrier.rebate)
        (lower, upper), weights, flag = barrier.levels, np.ones(barrier.asset + 1), "hit" if barrier.knocks_in else None
        watch = Watch(
            "basket",
            weights,
            (barrier.asset,),
            (None,),
            lower or -math.inf,
            upper,
            0.0,
            claim.maturity,
            flag,
            barrier.rebate,
        )
    # Tied to a spot, so that a payoff of nothing still ends the timeline at maturity.
    tied = payoff or graph.call("*", [graph.spot(0), 0.0])
    return Script(
        timeline_of(
            graph, [EventTerms(0.0, lambda later: later, carried), EventTerms(claim.maturity, lambda _: tied, {})]
        ),
        watch,
    )
