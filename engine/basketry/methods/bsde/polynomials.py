"""Monomials in time and the log spots on the unit cube, over a hyperbolic set of exponents."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice

import numpy as np

from basketry.numerics.arrays import Array, Integers

MOST_TERMS = 2000
# Beyond this many second-order terms, those of the cubics and higher cost more than the noise that they remove.
_MOST_BENDS = 100

Monomial = tuple[int, ...]
"""The variables multiplied, ascending: (0, 0, 2) is x0 * x0 * x2."""


def hyperbolic_set(variables: int, degree: int, sparsity: float) -> Iterator[Monomial]:
    """The monomials whose exponents have a `sparsity`-norm of at most `degree`, parents first."""

    def extend(monomial: Monomial, first: int, room: float) -> Iterator[Monomial]:
        yield monomial
        if room < 1:
            return
        for variable in range(first, variables):
            for power in range(1, degree + 1):
                if power**sparsity <= room:
                    longer = monomial + (variable,) * power
                    yield from extend(longer, variable + 1, room - power**sparsity)

    return extend((), 0, degree**sparsity + 1e-9)


def count_terms(assets: int, degree: int, sparsity: float, limit: int = MOST_TERMS) -> int:
    """The size of the set in time and `assets`, counted no further than one past `limit`."""
    return sum(1 for _ in islice(hyperbolic_set(assets + 1, degree, sparsity), limit + 1))


def _second_derivatives(monomial: Monomial) -> Counter[tuple[Monomial, Monomial]]:
    """Each way to split two variables from the rest, and how often it arises."""
    return Counter(
        ((monomial[first], monomial[second]), monomial[:first] + monomial[first + 1 : second] + monomial[second + 1 :])
        for first, second in combinations(range(len(monomial)), 2)
    )


@dataclass(frozen=True)
class Polynomials:
    """The set arranged as a tree in the spots, whose coefficients are polynomials in time.

    Each monomial is its parent times one variable. Those that derivatives need, the stems, come first: a kernel stores
    only those.
    """

    assets: int
    degree: int
    sparsity: float

    @cached_property
    def _terms(self) -> list[tuple[Monomial, int]]:
        """Each term as a monomial in the spots and a power of time, which is the last variable."""
        terms = hyperbolic_set(self.assets + 1, self.degree, self.sparsity)
        powers = [(term, term.count(self.assets)) for term in terms]
        return [(term[: len(term) - power], power) for term, power in powers]

    @cached_property
    def _stems(self) -> set[Monomial]:
        parents = {monomial[:-1] for monomial, _ in self._terms}
        return parents | {rest for monomial, _ in self._terms for _, rest in _second_derivatives(monomial)}

    @cached_property
    def _rows(self) -> dict[Monomial, int]:
        monomials = {monomial for monomial, _ in self._terms}
        ordered = sorted(monomials, key=lambda term: (term not in self._stems, len(term), term))
        return {monomial: row for row, monomial in enumerate(ordered)}

    @property
    def stems(self) -> int:
        return len(self._stems)

    @cached_property
    def tree(self) -> Integers:
        """For each monomial in the spots: its row, its parent's, and the asset that multiplies the parent.

        Kernels read the row from here. Counting it would make LLVM see it overlap its parent, and not vectorise.
        """
        links = [(row, self._rows[term[:-1]], term[-1] if term else 0) for term, row in self._rows.items()]
        return np.array(links, dtype=np.int64)

    @cached_property
    def bends(self) -> Integers:
        """The second-order Taylor terms: two assets, a monomial's row, the row of what is left, and a multiple."""
        terms = [
            (*pair, row, self._rows[rest], multiple)
            for monomial, row in self._rows.items()
            for (pair, rest), multiple in _second_derivatives(monomial).items()
        ]
        if len(terms) > _MOST_BENDS:
            terms = [term for term in terms if term[3] == 0]
        return np.array(sorted(terms), dtype=np.int64).reshape(-1, 5)

    @property
    def degrees(self) -> Integers:
        """Of each term, in the spots."""
        return np.array([len(monomial) for monomial, _ in self._terms])

    def __len__(self) -> int:
        return len(self._terms)

    def design(self, times: Array, cube: Array) -> Array:
        """A column for each term at the points given, which `cube` holds an asset a row."""
        monomials = np.ones((len(self.tree), len(times)))
        for row, parent, asset in self.tree[1:]:
            monomials[row] = monomials[parent] * cube[asset]
        powers = np.vander(times, self.degree + 1, increasing=True).T
        return np.array([monomials[self._rows[term]] * powers[n] for term, n in self._terms]).T

    def at_times(self, coefficients: Array, times: Array) -> Array:
        """The coefficient of each monomial in the spots: a row for each time."""
        by_power = np.zeros((self.degree + 1, len(self.tree)))
        for coefficient, (monomial, power) in zip(coefficients, self._terms, strict=True):
            by_power[power, self._rows[monomial]] = coefficient
        return np.vander(times, self.degree + 1, increasing=True) @ by_power
