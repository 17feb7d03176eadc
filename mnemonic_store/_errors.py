"""The errors and the warning that users see. Each message names the cause and the remedy."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._snapshot import Snapshot


class Error(Exception):
    """The base of every error that mnemonic-store raises."""


class UsageError(Error, ValueError):
    """An argument or option is wrong, whatever the data."""


class PatternError(Error):
    """A pattern cannot be parsed or answered."""


class InputError(Error):
    """An input cannot be read, or has a bad row."""

    snapshot: "Snapshot | None" = None
    """From `ingest` or `delete`: the changes made by the rows before the bad one, if those were kept."""


class StoreError(Error):
    """A store cannot be opened or written."""


class DamageError(StoreError):
    """A store's files are not what was committed."""


class LimitError(Error):
    """The work exceeds the memory budget or a fixed limit."""


class StoreWarning(UserWarning):
    """The work was done, but perhaps not as meant: late edges, an unknown attribute."""
