"""Matches the names in one file to the market's assets."""

from collections.abc import Sequence

from basketry_service.files.typography import folded_name
from basketry_service.files.values import items_of


class AssetNames:
    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self._spellings: dict[str, list[str]] = {}
        for name in names:
            self._spellings.setdefault(folded_name(name), []).append(name)

    def find(self, text: str) -> str | None:
        """Letter case and typography count only where two assets differ in nothing else."""
        candidates = self._spellings.get(folded_name(text), [])
        return text if text in candidates else candidates[0] if len(candidates) == 1 else None

    def spelt(self, text: str) -> str:
        """An unknown name stays as it is, for the engine to refuse."""
        return self.find(text) or text

    def listed(self, text: str) -> list[str]:
        if self.find(text):
            return [self.spelt(text)]
        by_comma = [item.strip() for item in text.split(",")]
        return [self.spelt(item) for item in (by_comma if all(map(self.find, by_comma)) else items_of(text))]
