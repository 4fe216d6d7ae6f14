"""A model, a product and what is wanted of them."""

from dataclasses import dataclass, replace
from functools import cached_property

from basketry.models.model import Model
from basketry.models.resolve import require_sound_escrow
from basketry.problem.features import Feature, features_of
from basketry.products import Product
from basketry.products.claims import Barrier, Option
from basketry.products.script import Script
from basketry.schema.refusal import Location
from basketry.schema.result import Observation, TradeState
from basketry.schema.settings import Settings

_ASSET_INDICES = {"delta": 1, "gamma": 2, "vega": 1, "rho": 0, "theta": 0, "correlation": 2, "dividend": 1}


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    product: Product
    tolerance: float
    greeks: frozenset[str]
    settings: Settings
    """`AutoSettings` when `auto` chose the method, which then takes its defaults."""
    state: TradeState | None = None
    schedule: tuple[Observation, ...] | None = None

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

    def greek_shape(self, greek: str) -> tuple[int, ...]:
        """`vega_buckets` is one vector: each asset's quoted `buckets` in turn."""
        if greek == "vega_buckets":
            return (sum(int(asset.buckets.sum()) for asset in self.model.assets),)
        if greek == "rho_buckets":
            return (len(self.model.rate_pillars),) if self.model.rate_pillars else ()
        return (self.model.size,) * _ASSET_INDICES[greek]

    @property
    def is_settled(self) -> bool:
        """Nothing is left to chance: no time is left, or a knock-out has been hit."""
        if self.barrier and not self.barrier.knocks_in and self.barrier.is_hit(self.model.spots):
            return True
        return self.maturity == 0

    def in_market(self, model: Model) -> "Problem":
        """The same product in another market. A knock-in that is hit there loses its barrier."""
        require_sound_escrow(model)
        product = self.product.in_market(model) if isinstance(self.product, Script) else self.product
        if isinstance(product, Option) and self.barrier and self.barrier.knocks_in and self.barrier.is_hit(model.spots):
            product = replace(product, barrier=None)
        if model is self.model and product is self.product:
            return self
        return replace(self, model=model, product=product)
