"""Keeps Python's cycle collector out of the way in long-lived processes."""

import gc

_ALLOCATIONS_BETWEEN_COLLECTIONS = 50_000


def settle_heap() -> None:
    """Call once start-up is over. Otherwise each full collection walks all of numba and Dask, for about 0.2 s."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
