"""Keeps the heap of a long-lived process level, and Python's cycle collector out of its way."""

import gc

from dask.utils import key_split

_ALLOCATIONS_BETWEEN_COLLECTIONS = 50_000


def settle_heap() -> None:
    """Call once start-up is over. Otherwise each full collection walks all of numba and Dask, for about 0.2 s."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)


def forget_task_keys() -> None:
    """Dask caches the last 100,000 keys that it has split, some 40 MB, and none of ours comes twice."""
    key_split.cache_clear()
