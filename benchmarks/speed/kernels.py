"""How far the main kernels are from this machine's arithmetic and memory limits, on one thread."""

from collections.abc import Iterator

import numpy as np

from basketry import Request
from basketry.execution import Resources
from basketry.execution.inline import finish
from basketry.execution.threads import using_threads
from basketry.methods import method_named
from basketry.methods.bsde.control import ControlVariate, empty_hedge, evaluate
from basketry.methods.bsde.equation import Equation
from basketry.methods.finite_difference.domain import domain_for
from basketry.methods.finite_difference.space import Resolution
from basketry.methods.finite_difference.tasks import solve_grid
from basketry.methods.fourier.direct import buffers, normal_taps, stepped
from basketry.methods.principal_axes.axes import basket_rotation
from basketry.methods.principal_axes.hermite import rules
from basketry.methods.principal_axes.induction import induct
from basketry.methods.principal_axes.lattice import LatticeExtent, lattice_of
from basketry.methods.principal_axes.quadrature import grid_values
from basketry.methods.principal_axes.reduction import basket_of
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.problem import Problem, resolve
from basketry.simulation import sobol_normals, stream_key
from benchmarks.marks import Mark, timed
from benchmarks.speed.bsde import TABLE_3
from benchmarks.speed.notes import local_volatility_paths
from benchmarks.speed.principal_axes import benk_basket

_CHAIN = 16
# Counted in the source of `vector_math`.
_EXP_OPERATIONS, _CDF_OPERATIONS, _QUANTILE_OPERATIONS, _SINGLE_NORMAL_OPERATIONS = 31, 62, 90, 62


@kernel(exact=True)
def _multiply_and_add(values: Array, repeats: int) -> None:
    for _ in range(repeats):
        for index in range(values.size):
            value = values[index]
            for _link in range(_CHAIN):
                value = value * 0.999 + 0.001
            values[index] = value


def _problem(exercise: str) -> Problem:
    return resolve(Request.model_validate(benk_basket(5, "put", exercise, 1e-5)))


def _bsde_control() -> ControlVariate:
    """The fit of Labart and Lelong's Table 3, from fewer samples."""
    settings = {**TABLE_3["method"], "points": 500, "samples": 20, "iterations": 2}
    problem = resolve(Request.model_validate({**TABLE_3, "method": settings}))
    layout = finish(method_named("bsde").solve(problem, Resources(1e9))).layout
    return layout.fit.tabulated(layout.resolution.grid(Equation.of(problem)))


def _arithmetic(peak: float) -> Iterator[Mark]:
    def mark(title: str, seconds: float, count: float, unit: str, operations: float) -> Mark:
        detail = f"{1e9 * seconds / count:.3g} ns a {unit}, for about {operations:.0f} operations."
        return Mark(title, 100 * operations * count / seconds / peak, "% of the arithmetic limit", detail=detail)

    basket = basket_of(_problem("american"))
    basket = basket.turned(basket_rotation(basket))
    lattice, axes, levels = lattice_of(basket, 2, LatticeExtent(6.0)), np.arange(1, 5), np.ones(4, np.int64)
    no_record = np.empty((len(lattice.clock), 0))
    seconds, _ = timed(lambda: induct(lattice, basket.loadings, False, axes, levels, rules(), no_record))
    # The convolution, four axes of three nodes, five terms and the exercise; the kink corrections are not counted.
    yield mark("Principal axes, early exercise", seconds, 81 * 2 * lattice.halves.sum(), "node", 37 + 4 * 5 + 10 + 3)
    seconds, _ = timed(lambda: grid_values(basket.forwards, basket.loadings, False, np.full((1, 4), 3), rules()))
    # Six terms, each filled once, met in about four Newton steps, and integrated.
    yield mark("Principal axes, European", seconds, 9**4, "node", 6 * (5 * (_EXP_OPERATIONS + 10) + _CDF_OPERATIONS))
    keys = np.array([stream_key(0, 0)])
    seconds, normals = timed(lambda: sobol_normals(keys, range(16), 0, 4096))
    yield mark("Scrambled Sobol normals", seconds, normals.size, "number", _QUANTILE_OPERATIONS)
    run, steps = local_volatility_paths()
    # A normal number, the correlation of three, four terms from a table, and the move.
    yield mark("Paths under local volatility", timed(run)[0], steps, "step", _SINGLE_NORMAL_OPERATIONS + 4 + 15 + 14)
    control, paths = _bsde_control(), 512
    logs, hedge = np.random.default_rng(0).normal(4.6, 0.1, (6, paths)), empty_hedge(control, paths)
    spots, levels = np.exp(logs), len(control.kinds)
    seconds, _ = timed(lambda: evaluate(control, 5, logs, spots, hedge))
    # Two multiply-adds for each coefficient, each asset's place in the cube, and each level with its spline.
    operations = 4 * np.count_nonzero(control.coefficients[:, 5]) + 6 * 11 + levels * (6 * 4 + 40) + 40
    yield mark("BSDE, the fit and its gradient", seconds, paths, "point", operations)
    values, taps, work = np.ones((45, 45, 45)), [normal_taps(0.0, 0.5, 0.0)] * 3, buffers(2, 45**3)
    seconds, _ = timed(lambda: stepped(work, values, taps, [0] * 3, values.shape, 1.0))
    yield mark("Fourier, a direct step on three axes", seconds, values.size, "node", 3 * 2 * 9)


def _memory() -> Iterator[Mark]:
    problem, cells, steps = _problem("european"), (16, 16, 16, 8, 16), 50
    nodes = int(np.prod(np.add(cells, 1)))
    source, target = np.ones(nodes), np.ones(nodes)
    bandwidth = 16 * nodes / timed(lambda: np.copyto(target, source))[0]
    seconds, _ = timed(lambda: solve_grid(problem, domain_for(problem), Resolution(cells, steps, pinned=True)))
    # Two stencil passes over three arrays, and two sweeps of each axis that read and write one.
    traffic = 8 * (2 * 3 + 2 * 2 * len(cells))
    detail = (
        f"{1e9 * seconds / nodes / steps:.3g} ns a node and step in five dimensions, for {traffic} bytes; "
        f"copying an array of that size runs at {bandwidth / 1e9:.0f} GB/s."
    )
    yield Mark("ADI", 100 * traffic * nodes * steps / seconds / bandwidth, "% of the memory limit", detail=detail)


def marks() -> Iterator[Mark]:
    values = np.ones(2048)
    with using_threads(1):
        peak = 2 * _CHAIN * values.size * 1000 / timed(lambda: _multiply_and_add(values, 1000))[0]
        yield Mark("The arithmetic limit", peak / 1e9, "GFLOP/s", detail="Fused multiply-adds in the first cache.")
        yield from _arithmetic(peak)
        yield from _memory()
