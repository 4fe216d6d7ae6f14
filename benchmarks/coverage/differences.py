"""Reference Greeks as differences of a reference price, for markets whose shifted parts are plain numbers."""

import math
from collections.abc import Callable
from copy import deepcopy

import numpy as np

from benchmarks.coverage.study import Body, GreekReferences

Reference = Callable[[Body], tuple[float, float]]

# Five-point stencils at -2 to 2 steps: of fourth order, then of second order.
_SLOPE = np.array([[1, -8, 0, 8, -1], [0, -6, 0, 6, 0]]) / 12
_BEND = np.array([[-1, 16, -30, 16, -1], [0, 12, -24, 12, 0]]) / 12


def _shifted(request: Body, asset: int | None, name: str, amount: float) -> Body:
    moved = deepcopy({**request, "greeks": []})
    owner = moved["market"] if asset is None else moved["market"]["assets"][asset]
    owner[name] = owner.get(name, 0.0) + amount
    return moved


def differenced(
    reference: Reference, request: Body, maturity: float, step: float = 0.02, rate_step: float = math.inf
) -> GreekReferences:
    """Delta, own gamma, vega, rho and dividend, as far as asked for. Steps are `step` of a deviation,
    and for rates at most `rate_step`.

    Each accuracy is the gap between stencils of two orders, and the references' own accuracies carried through.
    """
    wanted, market, found = set(request["greeks"]), request["market"], {}
    centre = reference({**request, "greeks": []})

    def add(asset: int | None, name: str, size: float, slope: str, bend: str = "") -> None:
        paths = [(path, power) for power, path in enumerate((slope, bend), 1) if path.split("/")[0] in wanted]
        owner = market if asset is None else market["assets"][asset]
        if not paths or not isinstance(owner.get(name, 0.0), int | float):
            return
        size = min(size, rate_step) if name in ("rate", "dividend_yield") else size
        shifts = (reference(_shifted(request, asset, name, k * size)) if k else centre for k in range(-2, 3))
        prices, accuracies = np.array(list(shifts)).T
        for path, power in paths:
            fine, coarse = (_SLOPE, _BEND)[power - 1] / size**power
            found[path] = (fine @ prices, abs((fine - coarse) @ prices) + np.abs(fine) @ accuracies)

    root, levels = math.sqrt(maturity), []
    for index, asset in enumerate(market["assets"]):
        name, level = asset["name"], asset["volatility"] if isinstance(asset["volatility"], int | float) else 0.2
        levels.append(level := max(level, 1e-3))
        add(index, "spot", step * asset["spot"] * min(level * root, 1.0), f"delta/{name}", f"gamma/{name}/{name}")
        add(index, "volatility", step * level / 2, f"vega/{name}")
        add(index, "dividend_yield", step * min(level / root, 1 / maturity) / 2, f"dividend/{name}")
    add(None, "rate", step * min(min(levels) / root, 1 / maturity) / 2, "rho")
    return found
