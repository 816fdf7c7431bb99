"""The errors that reach a user. Each message names the cause and the remedy."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


class RtoError(Exception):
    """A failure that the commands print without a traceback."""

    exit_status = 1


class UsageError(RtoError):
    """The command line asks for something that cannot be done."""

    exit_status = 2


class Mistake(NamedTuple):
    """One thing wrong in a unit file. The text reads on from the key."""

    key: str
    text: str

    def __str__(self) -> str:
        return f"{self.key} {self.text}".lstrip()


class ConfigError(RtoError, ValueError):
    """Everything that is wrong with a unit file."""

    exit_status = 78

    def __init__(self, path: Path, mistakes: Iterable[Mistake]) -> None:
        self.path = path
        self.mistakes = list(mistakes)
        super().__init__(path, self.mistakes)

    def __str__(self) -> str:
        return "\n".join(f"{self.path}: {mistake}" for mistake in self.mistakes)


class ModelError(RtoError):
    """The model raised, or returned something that is not a finite number."""

    inputs: list[float] | None = None  # scaled, of the call that failed


class ModelTimeout(ModelError):
    """The model did not return."""


class LinkError(RtoError):
    """The server cannot be reached or used."""
