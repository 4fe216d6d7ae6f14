"""A model, a product and what is wanted of them."""

from dataclasses import dataclass, replace
from functools import cached_property

from basketry.models.model import Model
from basketry.problem.features import Feature, features_of
from basketry.products import Product
from basketry.products.claims import Barrier, Option
from basketry.products.script import Script
from basketry.schema.refusal import Location
from basketry.schema.settings import Settings


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    product: Product
    tolerance: float
    greeks: frozenset[str]
    settings: Settings
    """`AutoSettings` when `auto` chose the method, which then takes its defaults."""

    @property
    def maturity(self) -> float:
        return self.product.maturity

    @property
    def pinned(self) -> bool:
        return self.settings.pinned

    @property
    def barrier(self) -> Barrier | None:
        return self.product.barrier

    @cached_property
    def features(self) -> dict[Feature, Location]:
        return features_of(self.model, self.product)

    @property
    def is_settled(self) -> bool:
        """Nothing is left to chance: it is expiry day, or a knock-out has been hit."""
        if self.barrier and not self.barrier.knocks_in and self.barrier.is_hit(self.model.spots):
            return True
        return self.maturity == 0 and not isinstance(self.product, Script)

    def in_market(self, model: Model) -> "Problem":
        """The same product in another market. A knock-in that is hit there loses its barrier."""
        product = self.product
        if isinstance(product, Option) and self.barrier and self.barrier.knocks_in and self.barrier.is_hit(model.spots):
            product = replace(product, barrier=None)
        return replace(self, model=model, product=product)
