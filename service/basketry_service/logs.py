"""Structured logs: one JSON object a line, on standard error, free of positions and keys."""

import json
import logging
import re
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_INNERMOST_FRAMES = 15
_logger = logging.getLogger("basketry")


def log(event: str, level: int = logging.INFO, cause: BaseException | None = None, **facts: object) -> None:
    """Record an event. `facts` must come from the service, never from a request's body."""
    _logger.log(level, event, exc_info=cause, extra={"facts": facts})


def _event_of(record: logging.LogRecord) -> str:
    """A Python warning may quote a request or a price, so only its place and category are kept."""
    message = record.getMessage()
    if record.name != "py.warnings":
        return message
    place = re.match(r".*?:\d+: \w+", message)
    return place[0] if place else "a warning"


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "event": _event_of(record),
            "request_id": request_id.get(),
            **getattr(record, "facts", {}),
        }
        if record.exc_info and record.exc_info[1]:
            # An exception's message may quote a request, so only its type and place are kept.
            cause = record.exc_info[1]
            line["exception"] = type(cause).__qualname__
            line["traceback"] = [
                f"{frame.filename}:{frame.lineno} in {frame.name}"
                for frame in traceback.extract_tb(cause.__traceback__, limit=-_INNERMOST_FRAMES)
            ]
        return json.dumps({name: value for name, value in line.items() if value is not None})


def configure_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    libraries_level = logging.INFO if level == "debug" else logging.WARNING
    handler.setLevel(level.upper())
    logging.basicConfig(handlers=[handler], level=libraries_level, force=True)
    logging.captureWarnings(True)
    _logger.setLevel(level.upper())
