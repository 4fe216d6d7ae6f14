"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Integers = NDArray[np.int64]

# `prange` counts in unsigned integers. Passed on as they are, they would compile a callee a second time.
signed: Any = np.int64


def entries(values: Array | float) -> list[float]:
    """On a few numbers, Python's own `sum` and `max` take a fifth of the time of NumPy's."""
    return values.ravel().tolist() if isinstance(values, np.ndarray) else [values]
