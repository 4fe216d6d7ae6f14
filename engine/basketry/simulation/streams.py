"""Counter-based random streams: a draw depends on its key and its index alone, never on who asks or when."""

import numpy as np
from numpy.typing import NDArray

from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import normal_quantile, single_normal

Keys = NDArray[np.uint64]

# The increment and the mixing constants are SplitMix64's (Steele, Lea and Flood, 2014; Stafford's variant 13).
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIXER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIXER = np.uint64(0x94D049BB133111EB)


@kernel(inline=True)
def bits_at(key: np.uint64, index: int) -> np.uint64:
    """64 random bits, which can serve as the key of a stream of their own."""
    bits = np.uint64(key) + (np.uint64(index) + np.uint64(1)) * _INCREMENT
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MIXER
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIXER
    return bits ^ (bits >> np.uint64(31))


@kernel(inline=True, exact=True)
def uniform_at(key: np.uint64, index: int) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(bits_at(key, index) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel(exact=True)
def fill_normals(key: np.uint64, first: int, out: Array) -> None:
    """Fills a vector with the stream's standard normals from index `first` on."""
    for index in range(out.size):
        out[index] = normal_quantile(uniform_at(key, first + index))


@kernel(inline=True)
def _mixed(word: np.uint32) -> np.uint32:
    # The constants are Wellons's "lowbias32".
    word = np.uint32(np.uint32(word ^ (word >> np.uint32(16))) * np.uint32(0x7FEB352D))
    word = np.uint32(np.uint32(word ^ (word >> np.uint32(15))) * np.uint32(0x846CA68B))
    return np.uint32(word ^ (word >> np.uint32(16)))


@kernel(exact=True)
def fill_path_normals(seeds: NDArray[np.uint32], draw: int, out: Array, count: int) -> None:
    """Each path's `draw`th normal, from the two rows of `seeds`. A path keeps its numbers wherever it stands."""
    salt = np.uint32(bits_at(np.uint64(0), draw))
    for path in range(count):
        out[path] = single_normal(_mixed(np.uint32(_mixed(np.uint32(seeds[0, path] ^ salt)) + seeds[1, path])))


@kernel
def fill_subkeys(keys: Keys, first: int, out: Keys) -> None:
    """Row i of `out` gets the keys of the streams under `keys[i]`, from number `first` on."""
    for row in range(keys.size):
        for index in range(out.shape[1]):
            out[row, index] = bits_at(keys[row], first + index)


def subkeys(keys: Keys, first: int, count: int = 1) -> Keys:
    """The keys of `count` streams under each of `keys`, numbered from `first`, in one vector."""
    out = np.empty((keys.size, count), np.uint64)
    fill_subkeys(keys, first, out)
    return out.ravel()


def stream_key(seed: int, *labels: int) -> np.uint64:
    """The key for a seed and labels that are not negative, such as a round and a batch."""
    return np.random.SeedSequence([int(seed < 0), abs(seed)], spawn_key=labels).generate_state(1, np.uint64)[0]


def random_normals(key: np.uint64, *shape: int) -> Array:
    """The stream's first standard normals, in the given shape."""
    out = np.empty(shape)
    fill_normals(key, 0, out.reshape(-1))
    return out
