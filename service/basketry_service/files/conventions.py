"""What a user can say about files that do not say it themselves."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Conventions:
    """Whatever is left as None is taken from the file, which is refused where it leaves a doubt."""

    encoding: str | None = None
    """For a file that is not Unicode, and not Windows-1252 either."""
    decimal: Literal["point", "comma"] | None = None
    dates: Literal["dmy", "mdy"] | None = None
    ignored_columns: tuple[str, ...] = ()
