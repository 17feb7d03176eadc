"""Results as Parquet parts, with one set of columns for all queries, which only ever grows or widens."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from . import cells
from .rows import Note, Rows, pages
from .schema import TALLY_COLUMNS, OutputSchema
from .sinks import Sink

PART = re.compile(r"\.?part-(?P<number>\d+)-(?P<mark>[0-9a-f]{8})\.(parquet|tmp)")  # the name of one
ROW_GROUP_BYTES = 8_000_000
_EXACT_IN_A_FLOAT = 2**53


class ParquetSink(Sink):
    def __init__(self, schema: OutputSchema, new_part: Callable[[], AbstractContextManager[IO[bytes]]]) -> None:
        """`new_part` is called for the first rows, after `end_part`, and whenever the columns change."""
        super().__init__()
        self._new_part, self._flat_name = new_part, schema.flat_name
        self._types = {name: pa.int64() if name in ("event", *TALLY_COLUMNS) else pa.string() for name in schema.fixed}
        self._long: set[str] = set()  # columns with an integer that a float would round
        self._waiting: list[pa.Table] = []
        self._waiting_bytes = 0
        self._writer: pq.ParquetWriter | None = None

    def expect(self, schemas: Mapping[str, pa.Schema]) -> None:
        for query, schema in schemas.items():
            for field in schema:
                self._place(query, field.name, cells.flat(pa.nulls(0, field.type)))

    def write_rows(self, groups: Sequence[Rows]) -> None:
        for page in pages(groups):
            self._append(self._joined([self._table(rows) for rows in page.groups()]).take(page.order))

    def write_notes(self, notes: Sequence[Note]) -> None:
        self._append(pa.Table.from_pylist([note.record() for note in notes], pa.schema(self._types)))

    def end_part(self) -> None:
        with self._open:
            self._write_waiting()
            self._writer = None

    def close(self) -> None:
        self.end_part()

    def _append(self, table: pa.Table) -> None:
        self._waiting.append(table)
        self._waiting_bytes += table.nbytes
        if self._waiting_bytes >= ROW_GROUP_BYTES:
            self._write_waiting()

    def _write_waiting(self) -> None:
        if not self._waiting:
            return
        table, self._waiting, self._waiting_bytes = self._joined(self._waiting), [], 0
        if self._writer is None or self._writer.schema != table.schema:
            self._open.close()
            file = self._open.enter_context(self._new_part())
            self._writer = self._open.enter_context(pq.ParquetWriter(file, table.schema, compression="zstd"))
        self._writer.write_table(table)

    def _joined(self, tables: Sequence[pa.Table]) -> pa.Table:
        """With the columns as they are now."""
        return pa.concat_tables(conformed(table, pa.schema(self._types)) for table in tables)

    def _table(self, rows: Rows) -> pa.Table:
        columns = {
            "query": pa.repeat(cells.scalar(rows.query), len(rows)),
            "change": pa.repeat(cells.scalar(rows.change), len(rows)),
            "event": cells.flat(rows.events),
        }
        if rows.reasons is not None:
            columns["reason"] = cells.flat(rows.reasons)
        for name in rows.match.column_names:
            values = cells.flat(rows.match[name])
            columns[self._place(rows.query, name, values)] = values
        return pa.table(columns)

    def _place(self, query: str, column: str, values: pa.Array) -> str:
        """The column for these values: the one of their name, widened if need be, or else one of the query's own."""
        name = self._flat_name(column)
        kinds = [pa.schema({name: kind}) for kind in (self._types.get(name, values.type), values.type)]
        try:
            wide = pa.unify_schemas(kinds, promote_options="permissive").types[0]
            values.cast(wide)
        except (pa.ArrowTypeError, pa.ArrowInvalid):
            wide = None
        if wide is None or (name in self._long and wide != self._types[name]):
            return self._place(query, f"{query}.{column}", values)
        self._types[name] = wide
        if _has_long_integer(values):
            self._long.add(name)
        return name


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """With the schema's columns, which are the table's or wider ones, and perhaps more."""
    present = set(table.column_names)
    columns = [
        table[field.name].cast(field.type) if field.name in present else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def _has_long_integer(values: pa.Array) -> bool:
    items = values.flatten() if cells.is_list(values) else values
    bounds = pc.min_max(items).as_py().values() if pa.types.is_integer(items.type) else ()
    return any(abs(bound or 0) > _EXACT_IN_A_FLOAT for bound in bounds)
