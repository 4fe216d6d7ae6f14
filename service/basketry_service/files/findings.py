"""Collects what is wrong or doubtful in a book's files, so that one run reports it all."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

_MOST_SHOWN = 200


class FileError(Exception):
    """Files cannot be read as they are. Each of `args` says where, why, and what to change."""

    def __str__(self) -> str:
        return "\n".join(self.args)


@dataclass
class Findings:
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, error: FileError) -> None:
        self.problems += error.args

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """A `FileError` ends the block, and is kept for later."""
        try:
            yield
        except FileError as error:
            self.add(error)

    def raise_problems(self) -> None:
        if problems := list(dict.fromkeys(self.problems)):
            hidden = len(problems) - _MOST_SHOWN
            raise FileError(*problems[:_MOST_SHOWN], *([f"... and {hidden:,} more."] if hidden > 0 else []))
