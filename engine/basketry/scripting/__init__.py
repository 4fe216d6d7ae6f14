"""The formula and script language.

Text becomes tokens, then postfix expressions, then a graph with its constants folded, and last a
straight-line `Program`, which NumPy evaluates over whole arrays. Nothing is compiled for a request,
and no text reaches `eval`.
"""

from basketry.scripting.formula import Formula, parse_formula
from basketry.scripting.lowering import lower_script
from basketry.scripting.program import Program, Switch
from basketry.scripting.timeline import Choice, Event, State, Terms, Timeline

__all__ = [
    "Choice",
    "Event",
    "Formula",
    "Program",
    "State",
    "Switch",
    "Terms",
    "Timeline",
    "lower_script",
    "parse_formula",
]
