"""Results as tables for Parquet: one set of columns for all queries, which only ever grows or widens."""

from collections.abc import Iterator, Mapping, Sequence

import pyarrow as pa

from . import cells
from .rows import Rows, Tally, pages
from .schema import TALLY_COLUMNS, OutputSchema, flat_name

ROW_GROUP_BYTES = 8_000_000


class FlatTables:
    def __init__(self, layout: OutputSchema) -> None:
        self._types = {name: pa.int64() if name in ("event", *TALLY_COLUMNS) else pa.string() for name in layout.fixed}

    def resume(self, schema: pa.Schema) -> None:
        """Goes on with the columns of what was written before."""
        self._types = dict(zip(schema.names, schema.types, strict=True)) | self._types

    def expect(self, schemas: Mapping[str, pa.Schema]) -> None:
        for query, schema in schemas.items():
            for field in schema:
                self._place(query, field.name, cells.flat(pa.nulls(0, field.type)))

    def of_rows(self, groups: Sequence[Rows]) -> Iterator[pa.Table]:
        for page in pages(groups):
            yield self.joined([self._table(rows) for rows in page.groups()]).take(page.order)

    def of_tallies(self, tallies: Sequence[Tally]) -> pa.Table:
        return pa.Table.from_pylist([tally.record() for tally in tallies], pa.schema(self._types))

    def joined(self, tables: Sequence[pa.Table]) -> pa.Table:
        """With the columns as they are now."""
        return pa.concat_tables(map(self._conformed, tables))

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
        return pa.Table.from_arrays(list(columns.values()), names=list(columns))

    def _place(self, query: str, column: str, values: pa.Array) -> str:
        """The column for these values: the one of their name, widened if need be, or else one of the query's own."""
        name = flat_name(column)
        kinds = [pa.schema({name: kind}) for kind in (self._types.get(name, values.type), values.type)]
        try:
            wide = pa.unify_schemas(kinds, promote_options="permissive").types[0]
            values.cast(wide)
        except (pa.ArrowTypeError, pa.ArrowInvalid):
            return self._place(query, f"{query}.{column}", values)
        self._types[name] = wide
        return name

    def _conformed(self, table: pa.Table) -> pa.Table:
        present = set(table.column_names)
        columns = [
            table[name].cast(kind, safe=False) if name in present else pa.nulls(len(table), kind)
            for name, kind in self._types.items()
        ]
        return pa.Table.from_arrays(columns, names=list(self._types))
