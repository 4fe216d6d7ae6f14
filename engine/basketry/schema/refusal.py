"""The one exception for a request that cannot be priced as written."""

from typing import Any

Location = tuple[str | int, ...]


class Refusal(ValueError):
    """Says where a request is wrong, what is wrong, and what to send instead."""

    def __init__(self, location: Location, message: str, kind: str = "value_error", **extra: Any) -> None:
        # The arguments go to the base class so that a refusal raised on a worker survives pickling.
        super().__init__(location, message, kind)
        self.location = location
        self.message = message
        self.kind = kind
        self.extra = extra

    def __str__(self) -> str:
        path = ".".join(str(part) for part in self.location)
        return f"{path}: {self.message}" if path else self.message

    def detail(self) -> dict[str, Any]:
        """One item of a 422 reply's `detail` list."""
        return {"loc": list(self.location), "msg": self.message, "type": self.kind, **self.extra}
