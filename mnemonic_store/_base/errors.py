"""The errors and the warning that users see. Each message names the cause and the remedy."""

from typing import Any

from .urls import without_secrets


class Error(Exception):
    """The base of every error that mnemonic-store raises."""

    def __init__(self, *parts: object) -> None:
        super().__init__(*(without_secrets(part) if isinstance(part, str) else part for part in parts))


class UsageError(Error, ValueError):
    """An argument or option is wrong, whatever the data."""


class PatternError(Error):
    """A pattern cannot be parsed or answered."""


class InputError(Error):
    """An input cannot be read, or has a bad row."""

    snapshot: Any = None
    """From `ingest` or `delete`: a `Snapshot` of what the rows before the bad one changed, if those were kept."""


class StoreError(Error):
    """A store cannot be opened or written."""


class DamageError(StoreError):
    """A store's files are not what was committed."""


class LimitError(Error):
    """The work exceeds the memory budget or a fixed limit."""


class FunctionError(Error):
    """An edge matcher or an enumerator cannot be compiled, or has raised an exception."""


class StoreWarning(UserWarning):
    """The work was done, but perhaps not as meant: late edges, an unknown attribute."""
