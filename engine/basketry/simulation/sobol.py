"""Sobol points with a nested (Owen) scrambling, as standard normals.

The scrambling is a hash in which each bit depends only on those before it (Laine and Karras; Burley), so
a key stands for a whole scrambling and costs nothing to set up. The hash runs from the low bit upward,
which is why points are kept with their bits reversed.
"""

import os
from functools import cache
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.numerics.kernel_cache import cache_root
from basketry.numerics.vector_math import normal_quantile
from basketry.simulation.streams import Keys, bits_at

Words = NDArray[np.uint32]

MOST_DIMENSIONS = 2048
_BITS = 32


def _type_bit_reversal(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitreverse(arguments[0])

    return types.uint32(types.uint32), generate


_reversed_bits: Any = intrinsic(_type_bit_reversal)


def scipy_direction_numbers() -> Words:
    """Joe and Kuo's numbers, a row for each dimension. SciPy's public route would walk through 2^32 points."""
    from scipy.stats import qmc

    return np.ascontiguousarray(qmc.Sobol(MOST_DIMENSIONS, scramble=False, bits=_BITS)._sv, np.uint32)


@cache
def direction_numbers() -> Words:
    """Kept with the kernels, since importing SciPy's statistics takes a second and 60 MB."""
    stored = cache_root() / f"sobol-{MOST_DIMENSIONS}x{_BITS}.npy"
    if not stored.exists():
        with NamedTemporaryFile(dir=stored.parent, delete=False) as draft:
            np.save(draft, scipy_direction_numbers())
        os.chmod(draft.name, 0o644)
        os.replace(draft.name, stored)
    return np.load(stored)


@kernel
def _fill_reversed_points(directions: Words, first: int, out: Words) -> None:
    """One coordinate of the points from `first` on, in Gray-code order."""
    point = np.uint32(0)
    gray = first ^ (first >> 1)
    for bit in range(_BITS):
        if (gray >> bit) & 1:
            point ^= directions[bit]
    for index in range(out.size):
        out[index] = _reversed_bits(np.uint32(point))
        bit, following = 0, first + index + 1
        while not (following >> bit) & 1:
            bit += 1
        point ^= directions[bit % _BITS]


@kernel(inline=True)
def _scrambled(word: np.uint32, offset: np.uint32, odd: np.uint32) -> np.uint32:
    # The constants are from Vegdahl, "Building a Better LK Hash" (2021).
    word = np.uint32(word ^ np.uint32(word * np.uint32(0x3D20ADEA)))
    word = np.uint32(np.uint32(word + offset) * odd)
    word = np.uint32(word ^ np.uint32(word * np.uint32(0x05526C56)))
    return np.uint32(word ^ np.uint32(word * np.uint32(0x53A22864)))


@kernel(exact=True)
def fill_sobol_normals(directions: Words, lowest: int, keys: Keys, first: int, out: Array) -> None:
    """Row i of `out` gets dimension `lowest + i`: the points from `first` on, for each scrambling side by side."""
    count = out.shape[1] // keys.size
    points = np.empty(count, np.uint32)
    for dimension in range(lowest, lowest + out.shape[0]):
        _fill_reversed_points(directions[dimension], first, points)
        row = out[dimension - lowest]
        for group in range(keys.size):
            bits = bits_at(keys[group], dimension)
            offset, odd = np.uint32(bits), np.uint32((bits >> np.uint64(32)) | np.uint64(1))
            run = row[group * count : (group + 1) * count]
            for index in range(count):
                run[index] = (_reversed_bits(_scrambled(points[index], offset, odd)) + 0.5) * 2.0**-_BITS
        for index in range(row.size):
            row[index] = normal_quantile(row[index])


def sobol_normals(keys: Keys, dimensions: range, first: int, count: int) -> Array:
    """A row for each dimension, holding `count` points for each of `keys` in turn. Powers of two balance best."""
    if dimensions.stop > MOST_DIMENSIONS:
        raise ValueError(f"Sobol points have at most {MOST_DIMENSIONS} dimensions, not {dimensions.stop}")
    out = np.empty((len(dimensions), keys.size * count))
    fill_sobol_normals(direction_numbers(), dimensions.start, keys, first, out)
    return out
