"""The number that is sought: where it is in the request, and what is known of the price's shape in it."""

from typing import Any

from pydantic import BaseModel

from basketry.problem import Model, Problem
from basketry.schema.contract import AutocallableContract, OptionContract
from basketry.schema.market import Market
from basketry.schema.refusal import Refusal
from basketry.schema.solve import SolveRequest
from basketry.schema.validation import suggestion, validated

_FOR = ("solve", "for")
_SCALE_OF_ZERO = 0.05


def _members(value: Any) -> dict[str, tuple[str | int, Any]]:
    """By each word that a path may use: the key, and what is there. An asset goes by its place or its name."""
    if isinstance(value, BaseModel | dict):
        return {str(name): (name, member) for name, member in dict(value).items()}
    places = list(enumerate(value)) if isinstance(value, list | tuple) else []
    named = {member.name: (place, member) for place, member in places if hasattr(member, "name")}
    return named | {str(place): (place, member) for place, member in places}


def _no_such(word: str, path: list[str | int], found: Any) -> str:
    members = _members(found)
    if not path:
        whole = next((f"{part}.{word}" for part, each in found.items() if word in _members(each)), "contract.strike")
        return f"There is no '{word}' at the top of the request. Send a whole path, such as {whole}."
    hint = suggestion(word, list(members)) or " Send a path such as contract.strike."
    return f"There is no '{word}' in {'.'.join(map(str, path))}.{hint}"


def _replaced(document: Any, path: tuple[Any, ...], value: float) -> Any:
    if not path:
        return value
    copy = dict(document) if isinstance(document, dict) else list(document)
    copy[path[0]] = _replaced(copy[path[0]], path[1:], value)
    return copy


class Unknown:
    def __init__(self, request: SolveRequest) -> None:
        if (between := request.solve.between) and between[0] >= between[1]:
            raise Refusal(("solve", "between"), "Send [low, high], with low below high.")
        self.request, self.name = request, request.solve.path
        path: list[str | int] = []
        found: Any = {"market": request.market, "contract": request.contract}
        words = self.name.split(".")
        if words[0] == "market" and words[1:2] != ["spots"] and not isinstance(request.market, Market):
            message = "Of a stored market only a fresh spot, market.spots.NAME, can be sought. Send the market itself."
            raise Refusal(_FOR, message)
        while words:
            members = _members(found)
            # A name such as ALV.DE spans several words.
            taken = next((n for n in range(1, len(words) + 1) if ".".join(words[:n]) in members), 0)
            if not taken:
                raise Refusal(_FOR, _no_such(words[0], path, found))
            (key, found), words = members[".".join(words[:taken])], words[taken:]
            path.append(key)
        if path[-1] == "volatility" and isinstance(found, BaseModel):
            message = f"{self.name} is not one real number. For an implied volatility, put a flat first guess there."
            raise Refusal(_FOR, message)
        if not isinstance(found, float):
            message = f"{self.name} is not one real number. Put a first guess there, or name one entry of it."
            raise Refusal(_FOR, message)
        self.path, self.guess = tuple(path), found
        self.field = next(part for part in reversed(path) if isinstance(part, str))
        self.scale = 1.0 if "correlation" in self.field else abs(found) or _SCALE_OF_ZERO
        """The size of a large move."""

    def request_at(self, value: float) -> SolveRequest:
        part, *rest = self.path
        document = _replaced(getattr(self.request, str(part)).model_dump(), tuple(rest), value)
        if len(rest) >= 3 and rest[-3] == "correlation" and not isinstance(self._row(document)[0], str):
            document = _replaced(document, (*rest[:-2], rest[-1], rest[-2]), value)
        return validated(type(self.request), dict(self.request) | {part: document})

    def _row(self, document: Any) -> Any:
        for key in self.path[1:-1]:
            document = document[key]
        return document

    def is_linear(self, model: Model) -> bool:
        contract = self.request.contract
        is_coupon = isinstance(contract, AutocallableContract) and self.path[:2] == ("contract", "coupon")
        return is_coupon and not getattr(contract, "issuer_call", None) and model.driver is None

    def is_monotone(self, problem: Problem) -> bool:
        """True where the payoff moves one way on every path, or by convexity, so that only one value can fit."""
        contract, model = self.request.contract, problem.model
        if isinstance(contract, AutocallableContract):
            terms = ("coupon", "coupon_barrier", "knock_in", "put_strike", "notional", "funding_spread")
            return self.path[0] == "contract" and self.path[1] in terms
        if not isinstance(contract, OptionContract):
            return False
        if self.path[0] == "contract":
            is_plain_level = self.field == "level" and contract.barrier is not None and not contract.barrier.rebate
            return is_plain_level or self.field in ("strike", "digital", "rebate")
        is_convex = contract.barrier is None and contract.digital is None and model.is_black_scholes
        if not is_convex or any(asset.quanto for asset in model.assets):
            return False
        if self.path == ("market", "correlation"):
            weights = contract.weights.values() if isinstance(contract.weights, dict) else contract.weights or [1.0]
            return model.size == 2 or min(weights) >= 0
        return model.size == 1 and self.path[3:] == ("volatility",) and contract.on == "basket"
