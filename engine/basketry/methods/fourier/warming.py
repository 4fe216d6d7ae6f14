"""Compiles or loads every kernel."""

from basketry.methods.fourier.convolution import solve_grid, solve_partition
from basketry.methods.fourier.turned import Space
from basketry.problem import resolve
from basketry.schema.request import Request


def warm() -> None:
    market = {"rate": 0.05, "assets": [{"name": "A", "spot": 1.0, "volatility": 0.2}]}
    market["jumps"] = {"type": "nig", "nu": 0.1, "theta": [0.0]}
    for exercise in ("european", [0.5, 1.0]):
        contract = {"type": "option", "right": "put", "strike": 1.0, "maturity": 1.0, "exercise": exercise}
        problem = resolve(Request.model_validate({"market": market, "contract": contract}))
        lattice = Space.of(problem).lattices(spacing=0.5, seed=0)[0]
        if exercise == "european":
            solve_partition(problem, lattice, (1,), (0,), with_greeks=False)
        else:
            solve_grid(problem, lattice, None, with_greeks=False)
