"""Where a plain table goes, such as edges or a trace: to a terminal, a pipe or a file."""

import os
import secrets
import sys
from pathlib import Path

import pyarrow as pa

from mnemonic_store import UsageError
from mnemonic_store._outputs.schema import format_of
from mnemonic_store._outputs.tables import pages_of, write_table
from mnemonic_tools.common.argument_checks import check_writable
from mnemonic_tools.common.terminal import console_for


class PlainOutput:
    def __init__(self, path: Path | None, overwrite: bool, store: Path) -> None:
        """Nothing is created or changed yet."""
        self._path = None if str(path) == "-" else path
        self._format = format_of(path.name) if path else "jsonl"
        check_writable("--output", path, [store])
        if path and path.suffix.lower() == ".html":
            raise UsageError("--output cannot write a page: end its name in .jsonl, .csv or .parquet")
        if path and path.is_dir():
            raise UsageError(f"--output {path} is a directory: name a file")
        if self._path and self._path.is_file() and self._path.stat().st_size and not overwrite:
            raise UsageError(f"{path} exists: give another name, or add --overwrite to replace it")

    def write(self, table: pa.RecordBatchReader) -> int:
        """Returns how many rows it had."""
        if self._path is None:
            return _show(table) if sys.stdout.isatty() else write_table(table, self._format, sys.stdout.buffer)
        if self._path.exists() and not self._path.is_file():  # a named pipe or a device
            with self._path.open("wb") as file:
                return write_table(table, self._format, file)
        # Half a table would pass for a whole one, so the file gets its name last.
        place = self._path.resolve()
        unfinished = place.with_name(f".{place.name}.{secrets.token_hex(4)}.tmp")
        try:
            with unfinished.open("xb") as file:
                if place.exists():
                    unfinished.chmod(place.stat().st_mode)
                rows = write_table(table, self._format, file)
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(place)
        finally:
            unfinished.unlink(missing_ok=True)
        return rows


def _show(table: pa.RecordBatchReader) -> int:
    from .table import TableView

    view, rows = TableView(console_for(sys.stdout.fileno())), 0
    for page in pages_of(table):
        view.write_plain(page)
        rows += len(page)
    return rows
