"""Packs programs into flat arrays, which `run_bytecode` interprets inside other kernels."""

from collections.abc import Collection, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from basketry.numerics.arrays import Array
from basketry.scripting.operations import Operation
from basketry.scripting.program import Program

COPY = int(Operation.VARIABLE)
"""Inputs are already in their rows, so their code is free to mean a copy."""


class Bytecode(NamedTuple):
    """Several programs over one table of registers; a kernel takes it as a single argument.

    The registers are a C-contiguous float64 array with `rows` rows and a column for each point of
    a block (64 to 256 points stay in the cache). The caller fills the first rows: one for each
    variable, in the order given to `assemble`, then one for each asset. Programs never write to
    those. A program's outputs appear in the rows from `first_output` on.
    """

    code: NDArray[np.int32]
    """For each instruction: operation, target row, three operand rows, whether it is uniform."""
    numbers: Array
    """For each instruction: its constant, or the width over which it is smoothed."""
    starts: NDArray[np.int64]
    """Where each program begins, and where the last one ends."""
    first_output: int
    rows: int


def assemble(
    programs: Sequence[Program],
    variables: Sequence[str],
    asset_count: int = 0,
    *,
    uniform: Collection[str] = (),
    widths: Sequence[Sequence[float]] = (),
) -> Bytecode:
    """Bytecode for `programs` (of formulas or events), which keep their order as indices.

    `uniform` names variables that are the same at every point of a block, typically `t`: what
    depends on those alone is computed once a block. `widths`, if given, has for each program the
    widths of its switches.
    """
    first_output = len(variables) + asset_count
    assembler = _Assembler(variables, uniform, first_output)
    starts = [0]
    for index, program in enumerate(programs):
        assembler.add(program, widths[index] if len(widths) else ())
        starts.append(len(assembler.code))
    return Bytecode(
        np.array(assembler.code, dtype=np.int32).reshape(-1, 6),
        np.array(assembler.numbers, dtype=np.float64),
        np.array(starts, dtype=np.int64),
        first_output,
        assembler.rows,
    )


class _Assembler:
    def __init__(self, variables: Sequence[str], uniform: Collection[str], first_output: int) -> None:
        self.code: list[tuple[int, ...]] = []
        self.numbers: list[float] = []
        self.rows = first_output + 1
        self._variable_rows = {name: row for row, name in enumerate(variables)}
        self._first_spot = len(variables)
        self._uniform = uniform
        self._first_output = first_output

    def add(self, program: Program, widths: Sequence[float]) -> None:
        width_of = program.widths_by_instruction(widths)
        output_rows = dict(zip(program.outputs, count(self._first_output)))
        first_scratch = self._first_output + len(program.outputs)
        unused_rows = count(first_scratch)
        free_rows: list[int] = []
        row_of: dict[int, int] = {}
        uniform: set[int] = set()
        for index, last_read in program.schedule(program.outputs):
            operation, operands, _, source = program.instructions[index]
            if operation is Operation.SPOT:
                row_of[index] = self._first_spot + int(source)
            elif operation is Operation.VARIABLE:
                row_of[index] = self._variable_rows[str(source)]
                if source in self._uniform:
                    uniform.add(index)
            else:
                if index in output_rows:
                    row_of[index] = output_rows[index]
                else:
                    row_of[index] = free_rows.pop() if free_rows else next(unused_rows)
                if uniform.issuperset(operands):
                    uniform.add(index)
                number = float(source) if operation is Operation.NUMBER else width_of.get(index, 0)
                rows = [row_of[operand] for operand in operands]
                self._emit(operation, row_of[index], rows, index in uniform, number)
            # Freed only now: a loop whose target is also its operand would not vectorise.
            free_rows += [row_of[done] for done in last_read if row_of[done] >= first_scratch]
        for row, output in enumerate(program.outputs, self._first_output):
            if row_of[output] != row:
                self._emit(COPY, row, [row_of[output]], False, 0.0)
        self.rows = max(self.rows, next(unused_rows))

    def _emit(self, operation: int, target: int, operands: list[int], uniform: bool, number: float) -> None:
        self.code.append((operation, target, *[*operands, 0, 0, 0][:3], uniform))
        self.numbers.append(number)
