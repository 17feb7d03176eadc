"""From rows of named cells to edges."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_store._base.warn import warn

from ..model.arrays import as_text, filled, is_text, matches, per_distinct, present, trimmed
from ..model.chunk import Op
from ..model.column_names import ROLES, Synonyms, edge_synonyms, find_columns, key
from ..model.options import Kind, Options, option_name
from ..model.rows import ByOption, Mask, ParsedRows, Rows, Unreadable, printable, show, show_all
from ..values.attributes import Attributes
from ..values.names import read_coded_labels, read_names, refuse_names_saved_as_floats
from ..values.numbers import Numbers
from ..values.time_columns import finer_time, likeliest_time
from ..values.times import Times

_OPS = {
    **dict.fromkeys(("+", "insert", "add"), Op.INSERT),
    **dict.fromkeys(("-", "\u2212", "delete", "remove"), Op.DELETE),
}
_LABELS: Sequence[str] = ("label", "src_label", "dst_label")
_WHOLE = re.compile(r"-?[1-9][0-9]{0,17}|0[0-9]?")  # month=03 is a number, and zip=01234 is not
_BUILT_IN = ("id", "time", "label")  # in a pattern these are the edge's own, and would hide an attribute


class EdgeMapping:
    """Knows, for one input, which column is which and how its values are written."""

    date_order: str | None = None
    roles: Sequence[str] = ROLES
    is_deleting = False  # whether every row is a deletion, whose time and attributes do not count

    def __init__(self, options: Options) -> None:
        self._options = options
        numbers = Numbers(options.decimal)
        self._times = Times(options, numbers, self.date_order)
        self._attributes = Attributes(options, numbers)
        self._names: list[str] = []
        self._found: dict[str, str] = {}  # our names for columns, to the input's
        self._attribute_columns: dict[str, str] = {}

    def plain_types(self) -> Mapping[str, pa.DataType]:
        """The columns whose text Arrow can most likely convert while it splits the lines, which is quicker."""
        time = {self._found["time"]: self._times.plain_type} if self._times.plain_type and "time" in self._found else {}
        return self._attributes.plain_types | time

    def edges(self, rows: Rows) -> ParsedRows:
        if self._options.partition:
            rows = with_partition(rows, self._options.partition)
        if len(rows) and list(rows.columns) != self._names:
            self._find_columns(rows)
        if len(rows):
            rows = self._records(rows)
        if not len(rows):
            return rows.no_edges()
        src, dst = (read_names(rows, self._found[end], self._type_of_end(end)) for end in ("src", "dst"))
        if src.type != dst.type:
            src, dst = as_text(src), as_text(dst)
        op = self._read_ops(rows)
        time = None
        if "time" in self._found and not self.is_deleting:
            time = self._read_times(rows, np.ones(len(rows), bool) if op is None else op == Op.INSERT)
        timing = {"time": time, "time_is_date": self._times.come_back_as_dates, "lacks_time": self._lacks_time}
        return rows.batch(src=src, dst=dst, op=op, **timing, **self._describe(rows))

    def describe(self, attributes: Iterable[str]) -> dict[str, list[str]]:
        """For each part of an edge, its column."""
        columns = self._found | {name: self._attribute_columns.get(name, self._found.get(name)) for name in attributes}
        return {name: [column] if column else [] for name, column in columns.items()}

    @property
    def _lacks_time(self) -> bool:
        return not ("time" in self._found or "time" in self._options.column_map or self.is_deleting)

    def _type_of_end(self, end: str) -> Kind | None:
        return self._options.types.get(self._found[end]) or self._options.types.get(end)

    def _synonyms(self, names: Sequence[str]) -> Synonyms:
        return edge_synonyms(names)

    def _find_columns(self, rows: Rows) -> None:
        names = list(rows.columns)
        # JSON brings new keys as it goes. They must not take over from a column that is in use.
        in_use = {ours: theirs for ours, theirs in self._found.items() if theirs in names}
        found = find_columns(names, self._synonyms(names), {**self._options.column_map, **in_use})
        if missing := [end for end in ("src", "dst") if end not in found]:
            remedies = (
                "rename them",
                ByOption("say which is which, {}", "columns", "src=NAME,dst=NAME"),
                ByOption("make edges of the rows with {}", "mapping"),
            )
            raise Unreadable(
                f"no column is called {' or '.join(missing)}; there are {show_all(names)}", remedies=remedies
            )
        is_first = not self._names
        self._names, self._found = names, found
        if is_first:
            self._check_ends(rows)
            self._warn_of_misspelled_types()
        if self._lacks_time:
            self._refuse_unnamed_time(rows)
        elif is_first and key(found.get("time", "")) == "date" and "time" not in self._options.column_map:
            self._refuse_date_beside_time(rows, found["time"])

    def _check_ends(self, rows: Rows) -> None:
        src, dst = self._found["src"], self._found["dst"]
        # What this reader, pandas, Polars and DuckDB call the second of two columns with one name.
        twins = (f"{src}{suffix}" for suffix in ("_2", ".1", "_duplicated_0", "_1"))
        if src == dst and (twin := next((name for name in twins if name in rows.columns), None)):
            remedy = ByOption(
                f"the second is {show(twin)}, so say {{}}", "columns", f"src={printable(src)},dst={printable(twin)}"
            )
            raise Unreadable(
                f"two columns are called {show(src)}, and src and dst both name the first", remedies=[remedy]
            )
        for end in ("src", "dst"):
            if not self._type_of_end(end):
                refuse_names_saved_as_floats(rows, self._found[end])

    def _warn_of_misspelled_types(self) -> None:
        """A name that is like no column may be meant for the vertices, or for another file."""
        known = {name.casefold(): name for name in (*self._found, *self._names)}
        for name in self._options.types:
            if name.casefold() not in known and (near := get_close_matches(name.casefold(), known, 1)):
                message = f"names {show(name)}, which is no column of the edges; the nearest is {show(known[near[0]])}"
                warn(f"{option_name('types')} {message}")

    def _others(self, rows: Rows) -> dict[str, pa.Array]:
        taken = {theirs for ours, theirs in self._found.items() if ours in self.roles}
        return {name: values for name, values in rows.columns.items() if name not in taken}

    def _refuse_date_beside_time(self, rows: Rows, date: str) -> None:
        """Else all the edges of a day would be at its midnight, and none before another."""
        if not self._options.column_names and (name := finer_time(rows.columns[date], self._others(rows))):
            remedies = [ByOption("say {}", "columns", f"time={printable(choice)}") for choice in (name, date)]
            raise Unreadable(f"{show(date)} has only days, and {show(name)} looks like a time", remedies=remedies)

    def _refuse_unnamed_time(self, rows: Rows) -> None:
        if name := likeliest_time(self._others(rows)):
            in_order = [name or "_" for name in self._options.column_names]
            is_it = ByOption("say {}", "columns", f"time={printable(name)}")
            none_is = ByOption("say that an edge's time is its id with {}", "columns", ",".join([*in_order, "time="]))
            remedies = "call it time" if in_order else is_it, none_is
            raise Unreadable(f"no column is called time, but {show(name)} looks like one", remedies=remedies)

    def _records(self, rows: Rows) -> Rows:
        """The rows that are meant as edges."""
        return rows

    def _read_ops(self, rows: Rows) -> NDArray[np.int8] | None:
        if self.is_deleting:
            return np.full(len(rows), Op.DELETE, np.int8)
        if (column := self._found.get("op")) is None:
            return None
        text = trimmed(as_text(rows.columns[column]))
        ops = per_distinct(text, lambda op: _OPS.get(op.lower()), pa.int8())
        remedies = "if the column is an attribute, rename it", ByOption("say {}", "columns", "op=")
        rows.refuse(column, present(text) & ~present(ops), "is neither + nor -", *remedies)
        return filled(ops)

    def _read_times(self, rows: Rows, needed: Mask) -> NDArray[np.int64]:
        column = self._found["time"]
        if day := self._day_column(rows):
            joined = pc.binary_join_element_wise(*(trimmed(as_text(rows.columns[c])) for c in (day, column)), " ")
            rows = replace(rows, columns={column: joined})
        return self._times.read(rows, column, needed)

    def _day_column(self, rows: Rows) -> str | None:
        """The column with the day, if the time column has only the time of day."""
        day = next((name for name in rows.columns if key(name) in ("date", "day")), None)
        clock = rows.columns[self._found["time"]]
        return day if day and is_text(clock) and matches(clock.slice(0, 20), r" *\d\d?:\d\d.*").any() else None

    def _describe(self, rows: Rows) -> dict[str, Any]:
        """The chunk's labels and attributes."""
        return {**self._read_labels(rows), "attributes": {} if self.is_deleting else self._read_attributes(rows)}

    def _read_labels(self, rows: Rows) -> dict[str, pa.Array]:
        return {role: read_coded_labels(rows, self._found[role]) for role in _LABELS if role in self._found}

    def _read_attributes(self, rows: Rows, reserved: Sequence[str] = ()) -> dict[str, pa.Array]:
        renamed = {ours: theirs for ours, theirs in self._found.items() if ours not in self.roles}
        used = {*self._found.values(), self._day_column(rows) if "time" in self._found else None}
        unused = [name for name in rows.columns if name not in used]
        self._attribute_columns = renamed | name_attributes(unused, [*_BUILT_IN, *reserved, *renamed])
        return self._attributes.read_all(rows, self._attribute_columns)


def name_attributes(columns: Sequence[str], reserved: Sequence[str]) -> dict[str, str]:
    """Attributes' names to their columns. A column called `id`, or another reserved name, becomes `input_id`."""
    named = {}
    for column in columns:
        name = column
        while name in reserved or (name != column and name in columns):
            name = "input_" + name
        named[name] = column
    return named


def with_partition(rows: Rows, partition: Mapping[str, str | None]) -> Rows:
    """With the columns that directories such as label=PAID give to all the rows under them."""
    own = set(map(key, rows.columns))
    given = {name: value for name, value in partition.items() if key(name) not in own}
    columns = {name: pa.repeat(pa.scalar(value, pa.string()), len(rows)) for name, value in given.items()}
    kinds = {name: Kind.NUMBER if _WHOLE.fullmatch(value) else Kind.TEXT for name, value in given.items() if value}
    return replace(rows, columns=rows.columns | columns, kinds={**rows.kinds, **kinds})
