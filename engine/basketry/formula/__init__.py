"""The formula and script language.

Text becomes tokens, then postfix expressions, then a graph with its constants folded, and last a
straight-line `Program`. NumPy evaluates that over whole arrays, and `run_bytecode` interprets it
inside kernels. Nothing is compiled for a request, and no text reaches `eval`.
"""

from basketry.formula.bytecode import Bytecode, assemble
from basketry.formula.formula import Formula, parse_formula
from basketry.formula.interpreter import run_bytecode
from basketry.formula.lowering import lower_script
from basketry.formula.program import Program, Switch
from basketry.formula.timeline import Choice, Event, State, Terms, Timeline

__all__ = [
    "Bytecode",
    "Choice",
    "Event",
    "Formula",
    "Program",
    "State",
    "Switch",
    "Terms",
    "Timeline",
    "assemble",
    "lower_script",
    "parse_formula",
    "run_bytecode",
]
