"""An index set that grows where its surpluses are largest (after Gerstner and Griebel, 2003)."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from basketry.combination.coefficients import Index, surplus_terms


def _moved(index: Index, axis: int, step: int) -> Index:
    return (*index[:axis], index[axis] + step, *index[axis + 1 :])


class AdaptiveSet:
    """Holds each grid's value and surplus. The open indices, not yet refined, stand for what is still missing.

    A value is complex: the price, and a derivative of it. Their surpluses do not vanish together, so the modulus
    cannot be small by luck, as the price's alone often is.
    """

    def __init__(self, highest: Index) -> None:
        self.highest = highest
        self.values: dict[Index, complex] = {}
        self.surpluses: dict[Index, complex] = {}
        self.open: dict[Index, float] = {}
        """The size of each open index's surplus."""
        self.total = 0j

    def add(self, indices: Sequence[Index], values: Iterable[complex]) -> None:
        """The set must be downward closed afterwards."""
        self.values.update(zip(indices, values, strict=True))
        for index in indices:
            surplus = sum(sign * self.values[term] for term, sign in surplus_terms(index))
            self.surpluses[index], self.open[index] = surplus, abs(surplus)
            self.total += surplus

    def children(self, index: Index) -> Iterator[Index]:
        """The unsolved grids one level finer along one axis whose parents are all solved."""
        raised = [axis for axis, level in enumerate(index) if level]
        for axis, highest in enumerate(self.highest):
            if index[axis] == highest or (child := _moved(index, axis, 1)) in self.values:
                continue
            if all(other == axis or _moved(child, other, -1) in self.values for other in raised):
                yield child

    def refine(self, excess: float, seconds: Callable[[Index], float], budget: float) -> list[Index]:
        """Closes the open indices with most surplus per second until they add up to `excess`; returns their children.

        An index at its highest level, or with a child of infinite cost, stays open, since nothing replaces it.
        """
        chosen: dict[Index, None] = {}
        for index in sorted(self.open, key=lambda index: -self.open[index] / seconds(index)):
            if excess <= 0 or (budget <= 0 and chosen):
                break
            costs = {child: seconds(child) for child in self.children(index) if child not in chosen}
            affordable = {child: cost for child, cost in costs.items() if cost < float("inf")}
            chosen.update(dict.fromkeys(affordable))
            budget -= sum(affordable.values())
            excess -= self.open[index]
            at_limit = any(0 < level == highest for level, highest in zip(index, self.highest, strict=True))
            if len(affordable) == len(costs) and not at_limit:
                del self.open[index]
        return list(chosen)
