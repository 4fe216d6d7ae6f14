"""The kernel that applies a difference operator to a grid, without a matrix."""

from numba import prange

from basketry.numerics.arrays import Array, Integers, signed
from basketry.numerics.jit import kernel
from basketry.numerics.lanes import LANES, everywhere, lane_of, load, store


@kernel
def _apply_block(
    out: Array,
    base: Array,
    values: Array,
    tables: Array,
    origins: Integers,
    bands: Integers,
    corners: Integers,
    weights: tuple[float, float, float, float],
    first: int,
    count: int,
) -> None:
    base_weight, own_weight, band_weight, corner_weight = weights
    padding = (len(values) - len(out)) // 2
    for offset in range(0, count, LANES):
        node, centre = first + offset, padding + first + offset
        own, along, across = load(values, centre), everywhere(0.0), everywhere(0.0)
        for term in range(len(bands)):
            table, stride, gap = origins[term] + offset, bands[term, 0], bands[term, 1]
            below = load(tables, table) * load(values, centre - stride)
            above = load(tables, table + 2 * gap) * load(values, centre + stride)
            along = along + (below + load(tables, table + gap) * own + above)
        for term in range(len(corners)):
            corner, one, other = centre + corners[term, 0], corners[term, 1], corners[term, 2]
            near = load(values, corner) - load(values, corner + one)
            far = load(values, corner + one + other) - load(values, corner + other)
            across = across + load(tables, origins[len(bands) + term] + offset) * (near + far)
        total = own_weight * own + band_weight * along + corner_weight * across
        if offset + LANES <= count:
            store(out, node, total + base_weight * load(base, node))
        else:
            for lane in range(count - offset):
                out[node + lane] = lane_of(total, lane) + base_weight * base[node + lane]


@kernel(parallel=True)
def apply_stencils(
    out: Array,
    base: Array,
    values: Array,
    tables: Array,
    origins: Integers,
    bands: Integers,
    corners: Integers,
    base_weight: float,
    own_weight: float,
    band_weight: float,
    corner_weight: float,
) -> None:
    """out = a weighted sum of `base`, `values`, their three-point terms and their four-corner terms.

    The grid is cut into equal blocks, and `origins[block, term]` is where the term's coefficients for that block begin
    in `tables`. A row of `bands` holds a stride and the gap between the three tables; a row of `corners` holds the
    offset of one corner and the two sides that leave it. `values` is padded equally at both ends, by `LANES` more than
    any stencil reaches, and `tables` by `LANES` at its end.
    """
    count = len(out) // len(origins)
    for block in prange(len(origins)):
        weights = base_weight, own_weight, band_weight, corner_weight
        _apply_block(out, base, values, tables, origins[block], bands, corners, weights, signed(block) * count, count)
