"""The count of the rows, and the file of those that did not go in."""

import json
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from mnemonic_store._base.errors import InputError

from ..model.chunk import Chunk
from ..model.rows import BadRow, Lines
from .file_reader import Origin
from .provenance import Provenance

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
        self._append(_record(origin, fault, row_at(fault.line)) for fault in faults)

    def attach(self, chunk: Chunk, rows: Provenance, may_skip: bool) -> Chunk:
        """The chunk, able to say where its rows came from and to report those that the store does not take."""
        on_late = partial(self._keep_late, rows) if self._path else None
        on_refused = partial(self.skip_row, rows) if may_skip else None
        return replace(chunk, locate=rows.locate, on_late=on_late, on_refused=on_refused)

    def skip_row(self, rows: Provenance, row: int, cause: str) -> None:
        self.skip(rows.origins[rows.files[row]], [BadRow(int(rows.lines[row]), cause)], lambda _: rows.row_at(row))

    def _keep_late(self, rows: Provenance, late: Lines) -> None:
        self._append(
            _record(rows.origins[rows.files[row]], BadRow(int(rows.lines[row]), LATE), rows.row_at(row))
            for row in late.tolist()
        )

    def _append(self, records: Iterable[dict[str, Any]]) -> None:
        if self._path is None:
            return
        try:
            with self._lock, self._path.open("a", encoding="utf-8") as file:
                file.writelines(json.dumps(record, default=str) + "\n" for record in records)
        except OSError as error:
            raise InputError(f"the rejects cannot be written to {self._path}: {error.strerror}") from None


def _record(origin: Origin, fault: BadRow, row: Any) -> dict[str, Any]:
    return {"file": origin.name, "line": fault.line, "column": fault.column, "cause": fault.reason(), "row": row}
