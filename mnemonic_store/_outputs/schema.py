"""The format and the columns of an output."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

from mnemonic_store._base.errors import UsageError
from mnemonic_store._base.snapshot import EVIDENCE_COLUMNS

SinkOffset = dict[str, Any]  # JSON values that say how much of an output a store has committed

CHANGE_COLUMNS = ("query", "change", "reason", "event")
TALLY_COLUMNS = ("added", "removed")
EVIDENCE_NAMES = {column: column.removeprefix("_") for column in EVIDENCE_COLUMNS}
_UNWRITTEN_SUFFIXES = {".bz2", ".gz", ".tsv", ".xls", ".xlsx", ".xz", ".zip", ".zst"}


def format_of(name: str) -> str:
    """What an output of this name holds: "csv", "parquet" or "jsonl"."""
    suffix = PurePath(name).suffix.lower()
    if suffix in _UNWRITTEN_SUFFIXES:
        raise UsageError(f"--output cannot write {suffix} files: end its name in .jsonl, .csv or .parquet")
    return suffix[1:] if suffix in (".csv", ".parquet") else "jsonl"


@dataclass(frozen=True)
class OutputSchema:
    """The columns that a command will write, as far as its patterns and options tell."""

    returned: Sequence[str]
    open_ended: bool = False  # `RETURN *` adds columns that only the data can tell
    count: bool = False
    limit: int | None = None
    evidence: bool = False
    may_suspend: bool = False

    def flat_name(self, column: str) -> str:
        """The name of a query's column where it stands beside the fixed ones, as in CSV and Parquet."""
        names = EVIDENCE_NAMES if self.evidence else {}
        is_taken = column in (*CHANGE_COLUMNS, *TALLY_COLUMNS, *names.values())
        return f"match.{column}" if is_taken else names.get(column, column)

    @property
    def fixed(self) -> tuple[str, ...]:
        if self.count:
            return ("query", *TALLY_COLUMNS, *("change", "event") * self.may_suspend)
        return CHANGE_COLUMNS if self.limit is None else CHANGE_COLUMNS + TALLY_COLUMNS
