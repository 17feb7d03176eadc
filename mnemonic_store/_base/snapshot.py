"""What a call gives back: for each standing query, the rows that it gained and lost."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from datetime import datetime
from functools import cached_property

import pyarrow as pa

from .errors import Error

EVIDENCE_COLUMNS = TIME, RULE, EVIDENCE = "_time", "_rule", "_evidence"  # of added rows, if asked for
UNSHOWN = "\x01"  # starts the name of a column that only the change feed gets: a vertex of the match


class _UnknownQueryError(Error, KeyError):
    __str__ = Exception.__str__


class Changes:
    """One query's part of a snapshot. With a `limit`, or when counting, the counts exceed the tables' rows."""

    _is_for_feed = False

    def __init__(
        self,
        added: Sequence[pa.Table],
        removed: Sequence[tuple[str, pa.Table]],
        counts: tuple[int, int],
        empty: Callable[[], pa.Table],
    ) -> None:
        self.suspended_at: int | None = None
        """In the one snapshot that tells of a suspension: the event from which nothing of the query is reported."""
        self._added, self._removed, self._empty = added, removed, empty
        self.added_count, self.removed_count = counts

    @cached_property
    def added(self) -> pa.Table:
        """The pattern's columns, those of the evidence if it is asked for, and `_event`."""
        return self._joined(self._added)

    @cached_property
    def removed(self) -> pa.Table:
        """The pattern's columns, and `_event`."""
        return split_evidence(self._joined([table for _, table in self._removed]))[0]

    @cached_property
    def removed_reasons(self) -> pa.Array:
        """For each row of `removed`: "expired", "deleted", or "changed" for a group that has lost no match."""
        reasons = [pa.repeat(reason, table.num_rows) for reason, table in self._removed]
        return pa.concat_arrays(reasons) if reasons else pa.array([], pa.string())

    def __repr__(self) -> str:
        return f"Changes(added_count={self.added_count}, removed_count={self.removed_count})"

    def _joined(self, tables: Sequence[pa.Table]) -> pa.Table:
        table = join_tables(tables) if tables else self._empty()
        unshown = [name for name in table.column_names if name.startswith(UNSHOWN) and not self._is_for_feed]
        return table.drop_columns(unshown) if unshown else table


class Snapshot(Mapping[str, Changes]):
    """The changes of each standing query, by its name."""

    def __init__(self, time: int | float | datetime | None, changes: Mapping[str, Changes]) -> None:
        self.time = time
        """The store's clock when the snapshot ended; None before the first edge."""
        self._changes = changes

    def __getitem__(self, name: str) -> Changes:
        if name not in self._changes:
            known = ", ".join(map(repr, list(self._changes)[:10])) or "none"
            raise _UnknownQueryError(f"there is no standing query named {name!r}; this snapshot has: {known}")
        return self._changes[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._changes)

    def __len__(self) -> int:
        return len(self._changes)

    def __repr__(self) -> str:
        return f"Snapshot(time={self.time}, {dict(self._changes)})"


def for_the_feed(snapshot: Snapshot) -> Snapshot:
    """With the columns that are not shown. None of its tables may have been asked for yet."""
    copies = {name: copy(changes) for name, changes in snapshot.items()}
    for changes in copies.values():
        changes._is_for_feed = True
    return Snapshot(snapshot.time, copies)


def split_evidence(table: pa.Table) -> tuple[pa.Table, pa.Table | None]:
    """The other columns, and those of the evidence. A pattern may have a column of such a name, but of no such type."""
    if EVIDENCE in table.column_names and pa.types.is_struct(table.field(EVIDENCE).type):
        return table.drop_columns(list(EVIDENCE_COLUMNS)), table.select(EVIDENCE_COLUMNS)
    return table, None


def join_tables(tables: Sequence[pa.Table]) -> pa.Table:
    """Later parts of a result may have wider types or, with `RETURN *`, more columns."""
    if len(tables) == 1:
        return tables[0]
    if not tables[-1].num_columns:
        return pa.table({"rows": pa.nulls(sum(table.num_rows for table in tables))}).select([])
    if all(table.schema == tables[-1].schema for table in tables):
        return pa.concat_tables(tables)
    schema = pa.unify_schemas([table.schema for table in reversed(tables)], promote_options="permissive")

    def column(table: pa.Table, field: pa.Field) -> pa.ChunkedArray | pa.Array:
        is_there = field.name in table.column_names
        return table[field.name].cast(field.type, safe=False) if is_there else pa.nulls(table.num_rows, field.type)

    return pa.concat_tables([pa.table([column(table, field) for field in schema], schema) for table in tables])
