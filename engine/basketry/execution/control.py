"""The caller's hold on one running request: its deadline, its cancellation and its progress."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from basketry.execution.interruption import Cancelled, TimeLimitReached


@dataclass(frozen=True)
class Progress:
    fraction: float
    """From 0 to 1; never falls."""
    price: float | None = None
    error: float | None = None


@dataclass
class Control:
    deadline: float | None = None
    """On the clock of `time.monotonic`. None lets the work run to its end."""
    background: bool = False
    """Background work gives way to quick requests."""
    on_progress: Callable[[Progress], None] | None = None
    cancelled: threading.Event = field(default_factory=threading.Event)

    @classmethod
    def within(cls, seconds: float | None, **options: object) -> "Control":
        """A control whose deadline is `seconds` from now."""
        return cls(None if seconds is None else time.monotonic() + seconds, **options)  # type: ignore[arg-type]

    def cancel(self) -> None:
        """Safe to call from any thread."""
        self.cancelled.set()

    def seconds_left(self) -> float | None:
        return None if self.deadline is None else self.deadline - time.monotonic()

    def check(self) -> None:
        if self.cancelled.is_set():
            raise Cancelled("The request was cancelled.")
        if self.deadline is not None and time.monotonic() > self.deadline:
            raise TimeLimitReached(
                "The time limit passed before there was any estimate. Raise time_limit, or leave it out of a job."
            )
