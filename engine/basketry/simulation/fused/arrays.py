"""What the kernels read and write. Node 0 is today; every later node has the step that leads to it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from basketry.numerics.arrays import Array, Integers
from basketry.simulation.fused.tape import EventTape

UNWATCHED, BRIDGED, ON_THE_DATE = range(3)
KNOT, WATCH, PROGRAM, FALLS, CUTS, CUT_SIDE, ENDING_SIDE = range(7)
GROWTH, DEVIATION, QUANTO, ESCROW = range(4)
SHIFT, LOG_DISCOUNT, LOG_REBATE_DISCOUNT = range(3)


class PathCoefficients(NamedTuple):
    """All that the market decides, as views of one vector. The reverse sweep fills another with their adjoints."""

    vector: Array
    start: Array
    """Today's log risky spots."""
    by_asset: Array
    """By node, kind (`GROWTH`, ...) and asset. `QUANTO` is the drift in units of the step's deviation."""
    by_node: Array
    """By node and kind. `SHIFT` moves a bridged level away, in the step's deviations, to stand for dates."""
    tables: Array
    """The transition tables, end to end."""

    @classmethod
    def over(cls, vector: Array, nodes: int, assets: int) -> "PathCoefficients":
        first, second = assets * (1 + 4 * nodes), assets * (1 + 4 * nodes) + 3 * nodes
        by_asset, by_node = vector[assets:first].reshape(nodes, 4, assets), vector[first:second].reshape(nodes, 3)
        return cls(vector, vector[:assets], by_asset, by_node, vector[second:])


class Structure(NamedTuple):
    """All that a shift of the market leaves as it is."""

    nodes: Integers
    """By node: the `KNOT` interval that its step begins, or -1; how it is watched; its program, or -1; and so on."""
    bridge: Array
    """By node: the step's share of what is left of the knot interval's increment, its own spread, and 1 / sqrt(h)."""
    table_starts: Integers
    """By node and asset; -1 for a volatility curve."""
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


class PathPlan(NamedTuple):
    structure: Structure
    coefficients: PathCoefficients
    tape: EventTape
    widths: Array
    """By node and switch: those of the ramps that replace steps."""
    root: Array
    """Of the correlation."""
    factor: Array
    """Two rows: how the common factor is read from the assets' normals, and how each of them loads on it."""


class Block(NamedTuple):
    """The paths that are still alive, in its first columns, and room to move them."""

    x: Array
    """Log risky spots."""
    registers: Array
    weight: Array
    """The share of the contract that is left."""
    columns: Integers
    seeds: NDArray[np.uint32]
    left: Array
    """Of the knot interval's Brownian increment."""
    z: Array
    own: Array
    """Independent normals."""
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
    z: Array
    states: Array
    weight: Array
    columns: Integers
    counts: Integers


def empty_block(plan: PathPlan, paths: int) -> Block:
    assets = len(plan.root)
    x, left, z, own, moved, after = np.zeros((6, assets, paths))
    registers, seeds = np.zeros((plan.tape.rows, paths)), np.zeros((2, paths), np.uint32)
    weight, survival = np.zeros((2, paths))
    return Block(
        x,
        registers,
        weight,
        np.zeros(paths, np.int64),
        seeds,
        left,
        z,
        own,
        np.zeros((assets, 4, paths)),
        moved,
        after,
        survival,
    )


def empty_history(plan: PathPlan, paths: int, nodes: int) -> History:
    x, z, states = (np.empty((nodes, rows, paths)) for rows in (len(plan.root), len(plan.root), plan.structure.states))
    return History(
        x, z, states, np.empty((nodes, paths)), np.empty((nodes, paths), np.int64), np.zeros(nodes, np.int64)
    )
