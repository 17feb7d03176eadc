"""Chooses the sink that `--output` names."""

import sys
from contextlib import nullcontext
from pathlib import Path

from mnemonic_store import UsageError
from mnemonic_store._outputs.json_lines import JsonLines
from mnemonic_store._outputs.schema import OutputSchema, format_of
from mnemonic_store._outputs.sinks import Sink, TextSink, lines_for
from mnemonic_tools.common.terminal import console_for

from .text import TextFile


def choose_sink(path: Path | None, schema: OutputSchema, overwrite: bool = False) -> Sink:
    """Nothing is created or changed yet."""
    if path is None or str(path) == "-":
        if not sys.stdout.isatty():
            return TextSink(JsonLines(), nullcontext(sys.stdout.buffer))
        from .table import TableView

        return TableView(console_for(sys.stdout.fileno()))
    if format_of(path.name) == "parquet":
        from .parquet import ParquetParts

        return ParquetParts(path, schema, overwrite)
    if path.suffix.lower() == ".html":
        raise UsageError(f"--output cannot write a page: write .jsonl, and draw that with `show --html {path}`")
    if path.is_dir():
        raise UsageError(f"--output {path} is a directory: name a file, such as {path / 'matches.jsonl'}")
    if path.exists() and not path.is_file():  # a named pipe or a device, from which nothing can be taken back
        return TextSink(lines_for(str(path), schema), path.open("wb", buffering=0))
    return TextFile(path, schema, overwrite)
