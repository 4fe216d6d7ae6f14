"""What the kernels read and write. Node 0 is today; every later node has the step that leads to it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from basketry.numerics.arrays import Array, Integers
from basketry.simulation.fused.tape import EventTape

UNWATCHED, BRIDGED, ON_THE_DATE = range(3)
KNOT, WATCH, PROGRAM, FALLS, CUTS, CUT_SIDE, ENDING_SIDE = range(7)
GROWTH, DEVIATION, QUANTO, ESCROW = range(4)
SHIFT, LOG_DISCOUNT, LOG_REBATE_DISCOUNT, MEAN_JUMPS = range(4)
ON_A_CURVE, UNDER_HESTON = -1, -2


class PathCoefficients(NamedTuple):
    """All that the market decides, as views of one vector. The reverse sweep fills another with their adjoints."""

    vector: Array
    start: Array
    """Today's log risky spots."""
    by_asset: Array
    """By node, kind (`GROWTH`, ...) and asset. `QUANTO` is the drift in units of the step's deviation.

    Under Heston, `DEVIATION` holds the step's length, and today's variance at node 0."""
    by_node: Array
    """By node and kind. `SHIFT` moves a bridged level away, in the step's deviations, to stand for dates."""
    tables: Array
    """The transition tables, end to end."""

    @classmethod
    def over(cls, vector: Array, nodes: int, assets: int) -> "PathCoefficients":
        first, second = assets * (1 + 4 * nodes), assets * (1 + 4 * nodes) + 4 * nodes
        by_asset, by_node = vector[assets:first].reshape(nodes, 4, assets), vector[first:second].reshape(nodes, 4)
        return cls(vector, vector[:assets], by_asset, by_node, vector[second:])


class Structure(NamedTuple):
    """All that a shift of the market leaves as it is."""

    nodes: Integers
    """By node: the `KNOT` interval that its step begins, or -1; how it is watched; its program, or -1; and so on."""
    bridge: Array
    """By node: the step's share of what is left of the knot interval's increment, its own spread, and 1 / sqrt(h)."""
    table_starts: Integers
    """By node and asset; else `ON_A_CURVE` or `UNDER_HESTON`."""
    log_grids: Array
    """By asset: the origin of its tables, the inverse of their spacing, and their last node."""
    falls: Array
    """By node, (log of the share kept, cash), and asset."""
    levels: Array
    """The watched log levels, lower and upper, by asset; infinite where there is none."""
    flag: int
    """The register that a touch sets, or -1 if it ends the contract and pays the `rebate`."""
    rebate: float
    states: int
    cuts: Array
    """By node, trigger and asset: the log level at which the asset meets a trigger that is integrated out."""
    has_own_noise: bool
    times: Array
    heston_assets: Integers
    heston: Array
    """For each of those: the mean, speed, volatility and correlation of its variance."""


class PathPlan(NamedTuple):
    structure: Structure
    coefficients: PathCoefficients
    tape: EventTape
    widths: Array
    """By node and switch: those of the ramps that replace steps."""
    root: Array
    """Of the correlation among the assets' motions, then the variances'."""
    factor: Array
    """Two rows: how the common factor is read from the normals, and how each of them loads on it."""


class Arrivals(NamedTuple):
    """Jumps, by rising time."""

    times: Array
    paths: Integers
    sizes: Array


class Noise(NamedTuple):
    knots: Array
    """Correlated Brownian increments, by interval, motion and path."""
    seeds: NDArray[np.uint32]
    likelihoods: Array
    """What each path counts for."""
    arrivals: Arrivals


class Block(NamedTuple):
    """The paths that are still alive, in its first columns, and room to move them."""

    x: Array
    """Log risky spots."""
    variances: Array
    registers: Array
    weight: Array
    """The share of the contract that is left."""
    columns: Integers
    seeds: NDArray[np.uint32]
    left: Array
    """Of the knot interval's Brownian increment."""
    z: Array
    fresh: Array
    own: Array
    """Both are independent normals: of the motions, and of rough assets alone."""
    terms: Array
    """The transition's coefficients, by asset."""
    moved: Array
    """After the step, before any dividend."""
    after: Array
    survival: Array
    """Of the watch."""


class History(NamedTuple):
    """Each node's paths as they come to it. With no nodes, nothing is kept."""

    x: Array
    variances: Array
    z: Array
    states: Array
    weight: Array
    columns: Integers
    counts: Integers


def empty_block(plan: PathPlan, paths: int) -> Block:
    assets, motions = len(plan.coefficients.start), len(plan.root)
    (x, own, moved, after), (left, z, fresh) = np.zeros((4, assets, paths)), np.zeros((3, motions, paths))
    variances, registers = np.zeros((motions - assets, paths)), np.zeros((plan.tape.rows, paths))
    columns, seeds = np.zeros(paths, np.int64), np.zeros((2, paths), np.uint32)
    (weight, survival), terms = np.zeros((2, paths)), np.zeros((assets, 4, paths))
    return Block(x, variances, registers, weight, columns, seeds, left, z, fresh, own, terms, moved, after, survival)


def empty_history(plan: PathPlan, paths: int, nodes: int) -> History:
    assets, motions = len(plan.coefficients.start), len(plan.root)
    sizes = (assets, motions - assets, motions, plan.structure.states)
    x, variances, z, states = (np.empty((nodes, rows, paths)) for rows in sizes)
    weight, columns = np.empty((nodes, paths)), np.empty((nodes, paths), np.int64)
    return History(x, variances, z, states, weight, columns, np.zeros(nodes, np.int64))
