"""Chooses the output that `--output` names, and refuses names that would harm other files."""

import sys
from collections.abc import Iterable
from pathlib import Path

from mnemonic_store import UsageError
from mnemonic_store._outputs.csv_lines import CsvLines
from mnemonic_store._outputs.json_lines import JsonLines
from mnemonic_store._outputs.schema import format_of
from mnemonic_tools.common import files
from mnemonic_tools.common.terminal import console_for

from .base import Output, OutputSchema
from .text import Pipe, TextFile


def choose_output(path: Path | None, layout: OutputSchema) -> Output:
    """Nothing is created or changed yet."""
    if path is None or str(path) == "-":
        if not sys.stdout.isatty():
            return Pipe(JsonLines(), sys.stdout.buffer)
        from .table import TableView

        return TableView(console_for(sys.stdout.fileno()))
    if (format := format_of(path.name)) == "parquet":
        from .parquet import ParquetParts

        return ParquetParts(path, layout)
    if path.suffix.lower() == ".html":
        raise UsageError(f"--output cannot write a page: write .jsonl, and draw that with `show --html {path}`")
    if path.is_dir():
        raise UsageError(f"--output {path} is a directory: name a file, such as {path / 'matches.jsonl'}")
    encoding = CsvLines(layout, str(path)) if format == "csv" else JsonLines()
    if path.exists() and not path.is_file():
        return Pipe(encoding, path.open("wb", buffering=0))
    return TextFile(encoding, path)


def check_writable(option: str, path: Path | None, in_use: Iterable[Path | None]) -> None:
    """`in_use` are the other files, directories and globs that the command reads or writes."""
    if path is None or str(path) == "-" or path.is_char_device():
        return
    for other in in_use:
        if other is not None and (files.is_within(path, other) or files.fits_glob(path, other)):
            raise UsageError(f"{option} {path} would be part of {other}, which this command uses: give another name")
    files.check_creatable(option, path)
