"""Reads results back, in each format that `run --output` writes. Arrow scans them; only chosen rows become objects."""

import csv
import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from io import BufferedReader, BytesIO
from pathlib import Path
from typing import Any, NamedTuple, cast

import pyarrow as pa
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet as pq

from mnemonic_store import InputError
from mnemonic_store._outputs.schema import CHANGE_COLUMNS, EVIDENCE_NAMES, TALLY_COLUMNS
from mnemonic_tools.common.terminal import warn

Record = dict[str, Any]  # in the form of a JSON line

_BLOCK_BYTES = 1 << 22
_FIXED = CHANGE_COLUMNS + TALLY_COLUMNS
_HEADS = pa.schema({"query": pa.string(), "change": pa.string(), "added": pa.int64(), "removed": pa.int64()})
_DEFUSED = re.compile(r"'(?=\s*[-=+@]|[\t\r])")  # what CSV puts before text that looks like a formula


class Block(NamedTuple):
    heads: pa.Table  # each row's query and change, and the numbers of a tally
    record: Callable[[int], Record]


def not_results(path: Path, cause: object) -> InputError:
    return InputError(
        f"{path} is neither a store nor a file of results ({cause}): "
        "name a store, or what `run` or `query` wrote as JSON lines, CSV or Parquet"
    )


def read_results(path: Path) -> Iterator[Block]:
    try:
        if path.is_dir():
            for part in sorted(path.glob("[!.]*.parquet")):
                yield from _parquet(part)
            return
        with nullcontext(cast(BufferedReader, sys.stdin.buffer)) if str(path) == "-" else path.open("rb") as file:
            if file.peek(3).startswith(b"\xef\xbb\xbf"):
                file.read(3)
            start = file.peek(8).lstrip()
            if start.startswith(b"PAR1"):
                yield from _parquet(path)
            elif start.startswith(b"{"):
                yield from _json_lines(file, path)
            elif start.lstrip(b'"').startswith(b"query"):
                yield from _csv(file)
            elif start:
                raise ValueError("it does not begin like one")
    except (pa.ArrowException, csv.Error, ValueError) as error:
        raise not_results(path, error) from None


def _json_lines(file: BufferedReader, path: Path) -> Iterator[Block]:
    while lines := file.readlines(_BLOCK_BYTES):
        if not lines[-1].endswith(b"\n"):
            try:
                json.loads(lines[-1].strip() or "{}")
            except ValueError:
                warn(f"the last line of {path} is cut short, and left out: a run may still be writing it")
                lines.pop()
        if lines := list(filter(bytes.strip, lines)):
            yield _json_block(lines)


def _json_block(lines: list[bytes]) -> Block:
    data, options = b"".join(lines), pyarrow.json.ParseOptions(_HEADS, unexpected_field_behavior="ignore")
    heads = pyarrow.json.read_json(BytesIO(data), pyarrow.json.ReadOptions(block_size=len(data) + 1), options)
    if len(heads) != len(lines):
        raise ValueError("it does not have one object on each line")
    return _block(heads, lambda place: json.loads(lines[place]))


def _csv(file: BufferedReader) -> Iterator[Block]:
    names = next(csv.reader([file.readline().decode()]))
    if not file.peek(1):
        return
    # Everything is read as text, so that the vertex 007 stays what it is.
    conversion = pyarrow.csv.ConvertOptions(
        column_types=dict.fromkeys(names, pa.string()),
        null_values=[""],
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
    )
    reading = pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES, use_threads=False)
    for batch in pyarrow.csv.open_csv(file, reading, pyarrow.csv.ParseOptions(newlines_in_values=True), conversion):
        yield _flat_block(batch, _csv_value)


def _csv_value(column: str, text: str) -> Any:
    if text.startswith("[") and column.endswith((".id", ".time", ".vertices")):
        with suppress(ValueError):
            return json.loads(text)
    return text[1:] if _DEFUSED.match(text) else text


def _parquet(path: Path) -> Iterator[Block]:
    with pq.ParquetFile(path) as file:
        for batch in file.iter_batches():
            yield _flat_block(batch, lambda _, value: value)


def _flat_block(batch: pa.RecordBatch, convert: Callable[[str, Any], Any]) -> Block:
    names = batch.schema.names
    cited = tuple(EVIDENCE_NAMES.values()) if set(EVIDENCE_NAMES.values()) <= set(names) else ()
    fixed = _FIXED + cited

    def record(place: int) -> Record:
        (cells,) = batch.slice(place, 1).to_pylist()
        row = {name: convert(name, value) for name, value in cells.items() if value is not None}
        match = {_own_name(name, row["query"], names, fixed): value for name, value in row.items() if name not in fixed}
        records = {name: _record(row[name]) for name in cited[1:] if name in row}
        return {name: row.get(name) for name in CHANGE_COLUMNS} | {"match": match} | records

    heads = [batch[name] if name in names else pa.nulls(len(batch)) for name in _HEADS.names]
    return _block(pa.table(heads, names=_HEADS.names).cast(_HEADS), record)


def _record(value: Any) -> Any:
    return json.loads(value) if isinstance(value, str) else value


def _own_name(column: str, query: str, columns: list[str], fixed: tuple[str, ...]) -> str:
    """Undoes the prefix that a column gets where its name is taken."""
    prefix, _, rest = column.partition(".")
    return rest if (prefix == "match" and rest in fixed) or (prefix == query and rest in columns) else column


def _block(heads: pa.Table, record: Callable[[int], Record]) -> Block:
    if heads["query"].null_count:
        raise ValueError("a row names no query")
    if heads["change"].null_count:
        raise ValueError("it has counts and no matches, as from --count")
    return Block(heads, record)
