"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Integers = NDArray[np.int64]

# `prange` counts in unsigned integers. Passed on as they are, they would compile a callee a second time.
signed: Any = np.int64
