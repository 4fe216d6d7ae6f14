"""Random streams, Sobol points and the path simulator, shared by the simulation methods.

    simulator, draws = Simulator(model), Draws(subkeys(np.array([stream_key(seed, batch)]), 0), 0, paths)
    state = simulator.start(paths)
    for (start, end), increments in zip(pairwise(times), brownian_increments(times, draws, simulator.width)):
        simulator.step(state, start, end, simulator.shocks(end - start, increments))

Kernels draw their own numbers with `fill_normals`, `uniform_at` and `bits_at`.
"""

from basketry.simulation.bridge import Draws, brownian_increments
from basketry.simulation.simulator import Simulator, Step, principal_rotation
from basketry.simulation.sobol import direction_numbers, sobol_normals
from basketry.simulation.streams import bits_at, fill_normals, random_normals, stream_key, subkeys, uniform_at

__all__ = [
    "Draws", "Simulator", "Step", "bits_at", "brownian_increments", "direction_numbers", "fill_normals",
    "principal_rotation", "random_normals", "sobol_normals", "stream_key", "subkeys", "uniform_at",
]  # fmt: skip
