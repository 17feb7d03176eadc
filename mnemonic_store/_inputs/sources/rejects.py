"""The count of the rows, and the file of those that did not go in."""

import json
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from mnemonic_store._base.errors import InputError

from ..model.rows import BadRow
from .file_reader import Origin

LATE = "is late: it was older than the window when it came"


@dataclass
class Tally:
    read: int = 0  # given to the store or skipped
    skipped: int = 0
    known: int = 0  # passed over, since the store had them already; not among those read


class Rejects:
    """Is told of rows by the reader's thread and by the store's."""

    def __init__(self, path: str | PathLike[str] | None, tally: Tally) -> None:
        self.first_skipped: str | None = None
        self._path = None if path is None else Path(path)
        self._tally = tally
        self._lock = threading.Lock()
        self._append([])  # a file that cannot be written should fail before any row is lost

    def skip(self, origin: Origin, faults: list[BadRow], row_at: Callable[[int], Any]) -> None:
        with self._lock:
            self._tally.skipped += len(faults)
            self.first_skipped = self.first_skipped or faults[0].describe(origin.name, origin.unit)
        self.keep(origin, faults, row_at)

    def keep(self, origin: Origin, faults: Iterable[BadRow], row_at: Callable[[int], Any]) -> None:
        self._append(
            {"file": origin.name, "line": f.line, "column": f.column, "cause": f.reason(), "row": row_at(f.line)}
            for f in faults
        )

    def _append(self, records: Iterable[dict[str, Any]]) -> None:
        if self._path is None:
            return
        try:
            with self._lock, self._path.open("a", encoding="utf-8") as file:
                file.writelines(json.dumps(record, default=str) + "\n" for record in records)
        except OSError as error:
            raise InputError(f"the rejects cannot be written to {self._path}: {error.strerror}") from None
