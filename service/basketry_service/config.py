"""The service's settings: each is a flag, and a `BASKETRY_*` variable that the flag overrides."""

import argparse
import ipaddress
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

KEYS_VARIABLE = "BASKETRY_API_KEYS"


class SettingsError(Exception):
    """The service cannot start as it is set up. The message says what to change."""


def add_setting(parser: argparse._ActionsContainer, flag: str, **options: Any) -> None:
    """Add a flag whose default comes from the variable of the same name, if that is set."""
    variable = "BASKETRY_" + flag.removeprefix("--").replace("-", "_").upper()
    shown = "" if options.get("default") in (None, ()) else f", default {options['default']}"
    options["help"] += f" [{variable}{shown}]".replace("%", "%%")
    # argparse converts a default given as text just as it converts the flag's value.
    options["default"] = os.environ.get(variable) or options.get("default")
    parser.add_argument(flag, **options)


def number_between(kind: type[int] | type[float], lowest: float, highest: float = math.inf) -> Callable[[str], float]:
    """A flag's `type` that refuses a number out of range, and says what the range is."""
    wanted = "a whole number" if kind is int else "a number"
    wanted += f" of at least {lowest}" if highest == math.inf else f" from {lowest} to {highest}"

    def convert(text: str) -> float:
        try:
            number = kind(text)
        except ValueError:
            number = math.nan
        if not lowest <= number <= highest or number == math.inf:
            raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")
        return number

    return convert


def yes_or_no(text: str) -> bool:
    if text.lower() in ("1", "true", "yes", "on"):
        return True
    if text.lower() in ("0", "false", "no", "off"):
        return False
    raise argparse.ArgumentTypeError(f"{text!r} is neither true nor false")


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.replace(",", " ").split())


def _log_level(text: str) -> str:
    if text.lower() not in ("debug", "info", "warning", "error"):
        raise argparse.ArgumentTypeError(f"{text!r} is not debug, info, warning or error")
    return text.lower()


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share", "basketry")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class ServiceSettings:
    host: str = "127.0.0.1"
    port: int = 8000
    data_dir: Path = field(default_factory=_default_data_dir)
    allow_keyless: bool = False
    allowed_hosts: tuple[str, ...] = ()
    max_body_megabytes: float = 16
    max_requests: int = 64
    max_running_jobs: int = 4
    max_queued_jobs: int = 1000
    max_markets: int = 100
    retention_days: float = 7
    drain_seconds: float = 30
    log_level: str = "info"
    api_keys: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if not (self.api_keys or self.allow_keyless or is_loopback(self.host)):
            raise SettingsError(
                f"--host {self.host} lets other machines in, and no key is set. Set "
                f"{KEYS_VARIABLE}, or pass --allow-keyless if something else guards the port."
            )

    @classmethod
    def add_arguments(cls, parser: argparse.ArgumentParser) -> None:
        group = parser.add_argument_group(
            "service", f"API keys have no flag: set {KEYS_VARIABLE}, with commas between keys."
        )
        defaults = cls()
        for name, options in _FLAGS.items():
            flag = "--" + name.replace("_", "-")
            add_setting(group, flag, default=getattr(defaults, name), **options)

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> Self:
        return cls(**{name: getattr(arguments, name) for name in _FLAGS}, api_keys=_api_keys())


def _api_keys() -> tuple[str, ...]:
    text = os.environ.get(KEYS_VARIABLE, "")
    keys = _words(text)
    if (text and not keys) or not all(key.isascii() and key.isprintable() for key in keys):
        raise SettingsError(f"{KEYS_VARIABLE} must hold printable ASCII keys, with commas between.")
    return keys


_FLAGS: dict[str, dict[str, Any]] = {
    "host": {"help": "the address to listen on"},
    "port": {"type": number_between(int, 0, 65535), "help": "the port; 0 takes any free one"},
    "data_dir": {"type": Path, "metavar": "FOLDER", "help": "where jobs and markets are kept"},
    "allow_keyless": {
        "type": yes_or_no,
        "nargs": "?",
        "const": True,
        "metavar": "true|false",
        "help": "listen beyond loopback although no key is set",
    },
    "allowed_hosts": {
        "type": _words,
        "metavar": "NAMES",
        "help": "host names that a keyless service answers to, besides localhost",
    },
    "max_body_megabytes": {
        "type": number_between(float, 0.001),
        "metavar": "MB",
        "help": "the largest request body",
    },
    "max_requests": {
        "type": number_between(int, 1),
        "metavar": "N",
        "help": "prices, plans and portfolios in progress before the answer is 429",
    },
    "max_running_jobs": {
        "type": number_between(int, 1),
        "metavar": "N",
        "help": "jobs that share the cluster at one time",
    },
    "max_queued_jobs": {
        "type": number_between(int, 1),
        "metavar": "N",
        "help": "jobs waiting before the answer is 429",
    },
    "max_markets": {"type": number_between(int, 0), "metavar": "N", "help": "stored markets for each key"},
    "retention_days": {
        "type": number_between(float, 1e-5, 36500),
        "metavar": "DAYS",
        "help": "how long a finished job is kept",
    },
    "drain_seconds": {
        "type": number_between(float, 0),
        "metavar": "SECONDS",
        "help": "how long requests in progress may take after SIGTERM",
    },
    "log_level": {"type": _log_level, "metavar": "LEVEL", "help": "debug, info, warning or error"},
}
