"""The formula and script language.

Text becomes tokens, then postfix expressions, then a graph with its constants folded, and last a
straight-line `Program`. NumPy evaluates that over whole arrays, and `run_bytecode` interprets it
inside kernels. Nothing is compiled for a request, and no text reaches `eval`.
"""

from basketry.scripting.bytecode import Bytecode, assemble
from basketry.scripting.formula import Formula, parse_formula
from basketry.scripting.interpreter import run_bytecode
from basketry.scripting.lowering import lower_script
from basketry.scripting.program import Program, Switch
from basketry.scripting.timeline import Choice, Event, State, Terms, Timeline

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
