"""Reduces any problem that the method takes to a basket."""

from functools import lru_cache

from basketry.methods.principal_axes.basket import Basket, basket_of_option
from basketry.methods.principal_axes.fixings import basket_of_fixings
from basketry.problem import Problem, Script


def has_fixing_terms(problem: Problem) -> bool:
    """Whether an asset has several terms."""
    return isinstance(problem.product, Script) or problem.model.has_cash_falls


@lru_cache(maxsize=4)  # the plan and the solve both start here
def basket_of(problem: Problem, resolution: tuple[int, ...] = ()) -> Basket:
    """A replay passes the `resolution` of its first basket."""
    if has_fixing_terms(problem):
        return basket_of_fixings(problem, resolution[0] if resolution else 0)
    return basket_of_option(problem, grades=resolution)
