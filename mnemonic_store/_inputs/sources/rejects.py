"""The count of the rows, and the file of those that did not go in."""

import json
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from mnemonic_store._base.errors import InputError, UsageError
from mnemonic_store._base.warn import warn

from ..model.chunk import Chunk
from ..model.options import option_name
from ..model.rows import BadRow, Lines
from .provenance import Origin, Provenance

LATE = "is late: it was older than the window when it came"
_KEYS = ("file", "line", "column", "cause", "row")
_LONGEST_RECORD = 100 << 20  # bytes: the longest line that can be skipped, all of it escaped


@dataclass
class Tally:
    read: int = 0  # given to the store or skipped
    skipped: int = 0
    ignored: int = 0  # by a map; not among those read
    further: int = 0  # edges that a map made of a row beyond its first; each is among those read
    known: int = 0  # passed over, since the store had them already; not among those read
    last_skipped: str = ""  # where it was, and why


class Rejects:
    """Is told of rows by the reader's thread and by the store's."""

    def __init__(self, path: str | PathLike[str] | None, tally: Tally) -> None:
        self.first_skipped: str | None = None
        self._path = None if path is None else Path(path)
        self._tally = tally
        self._lock = threading.Lock()
        if path is not None:
            check_rejects(path)
        self._append([])  # a file that cannot be written should fail before any row is lost

    def skip(self, origin: Origin, faults: list[BadRow], row_at: Callable[[int], Any]) -> None:
        with self._lock:
            self._tally.last_skipped = str(origin.error(faults[-1]))
            self._tally.skipped += len(faults)
            self.first_skipped = self.first_skipped or str(origin.error(faults[0]))
        self.keep(origin, faults, row_at)

    def keep(self, origin: Origin, faults: Iterable[BadRow], row_at: Callable[[int], Any]) -> None:
        self._append(_record(origin, fault, row_at(fault.line)) for fault in faults)

    def attach(self, chunk: Chunk, rows: Provenance, may_skip: bool) -> Chunk:
        """The chunk, able to say where its rows came from and to report those that the store does not take."""
        on_late = partial(self._keep_late, rows) if self._path else None
        skip = partial(self.skip_row, rows)
        return replace(chunk, locate=rows.locate, on_late=on_late, on_refused=skip if may_skip else None, skip=skip)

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
    values = origin.name, fault.line - origin.kept_lines, fault.column, fault.reason(), row
    return dict(zip(_KEYS, values, strict=True))


def warn_that_all_were_ignored(count: int) -> None:
    warn(
        f"the map made no edge of {count:,} row{'s' * (count != 1)}, since no statement's WHERE held: `preview` shows "
        f"the fields that it finds, and {option_name('again')} reads a file anew with a corrected map"
    )


def check_rejects(path: str | PathLike[str]) -> None:
    """Refuses a file that has something other than rejects in it. /dev/stderr is no file, wherever it leads."""
    if not Path(path).is_file() or Path(path).parent in (Path("/dev"), Path("/dev/fd")):
        return
    with suppress(OSError), Path(path).open("rb") as file:  # writing will tell what is wrong with it
        if (first := file.readline(_LONGEST_RECORD)) and not _is_record(first):
            cause = f"{option_name('rejects')} is {path}, which has something other than rejected rows in it"
            raise UsageError(f"{cause}: name another file")


def _is_record(line: bytes) -> bool:
    try:
        return isinstance(record := json.loads(line), dict) and record.keys() <= set(_KEYS)
    except (ValueError, RecursionError):
        return False
