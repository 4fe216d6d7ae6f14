"""Numerical tools that know nothing of finance."""

import os

# Read once, when numba first loads OpenMP. By default an idle thread spins, and on a busy machine it then takes the
# core from the very thread that it waits for: two threads ran 5 to 15 times slower than one.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
