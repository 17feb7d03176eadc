"""From rows of named cells to edges."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_store._base.errors import StoreWarning

from ..model.arrays import as_text, filled, is_text, matches, per_distinct, present, trimmed
from ..model.chunk import Op
from ..model.column_names import ROLES, Synonyms, edge_synonyms, find_columns, key
from ..model.options import Kind, Options, option_name
from ..model.rows import ByOption, Mask, ParsedRows, Rows, Unreadable, show, show_all
from ..values.attributes import Attributes
from ..values.dates import is_date
from ..values.names import read_coded_labels, read_names
from ..values.numbers import Numbers
from ..values.times import Times

_OPS = {
    **dict.fromkeys(("+", "insert", "add"), Op.INSERT),
    **dict.fromkeys(("-", "\u2212", "delete", "remove"), Op.DELETE),
}
_LABELS: Sequence[str] = ("label", "src_label", "dst_label")
_BUILT_IN = ("id", "time", "label")  # in a pattern these are the edge's own, and would hide an attribute


class EdgeMapping:
    """Knows, for one input, which column is which and how its values are written."""

    date_order: str | None = None
    roles: Sequence[str] = ROLES

    def __init__(self, options: Options, deleting: bool = False) -> None:
        self._options = options
        self._deleting = deleting
        numbers = Numbers(options.decimal)
        self._times = Times(options, numbers, self.date_order)
        self._attributes = Attributes(numbers)
        self._names: list[str] = []
        self._found: dict[str, str] = {}  # our names for columns, to the input's

    def plain_types(self) -> Mapping[str, pa.DataType]:
        """The columns whose text Arrow can most likely convert while it splits the lines, which is quicker."""
        time = {self._found["time"]: self._times.plain_type} if self._times.plain_type and "time" in self._found else {}
        return self._attributes.plain_types | time

    def edges(self, rows: Rows) -> ParsedRows:
        if len(rows) and list(rows.columns) != self._names:
            self._find_columns(rows)
        if len(rows):
            rows = self._records(rows)
        if not len(rows):
            return rows.no_edges()
        src, dst = (read_names(rows, self._found[end]) for end in ("src", "dst"))
        if src.type != dst.type:
            src, dst = as_text(src), as_text(dst)
        op = self._read_ops(rows)
        time = None
        if "time" in self._found and not self._deleting:
            time = self._read_times(rows, np.ones(len(rows), bool) if op is None else op == Op.INSERT)
        is_date = self._times.come_back_as_dates
        return rows.batch(src=src, dst=dst, op=op, time=time, time_is_date=is_date, **self._describe(rows))

    def _synonyms(self, names: Sequence[str]) -> Synonyms:
        return edge_synonyms(names)

    def _find_columns(self, rows: Rows) -> None:
        names = list(rows.columns)
        # JSON brings new keys as it goes. They must not take over from a column that is in use.
        in_use = {ours: theirs for ours, theirs in self._found.items() if theirs in names}
        found = find_columns(names, self._synonyms(names), {**self._options.column_map, **in_use})
        if missing := [end for end in ("src", "dst") if end not in found]:
            remedies = "rename them", ByOption("say which is which, {}", "columns", "src=NAME,dst=NAME")
            raise Unreadable(
                f"no column is called {' or '.join(missing)}; there are {show_all(names)}", remedies=remedies
            )
        if not self._names:
            self._warn_of_surprises(rows, found)
        self._names, self._found = names, found

    def _warn_of_surprises(self, rows: Rows, found: Mapping[str, str]) -> None:
        for column in (found["src"], found["dst"]) if rows.separator else ():
            names = as_text(rows.columns[column])[:1000].drop_null()
            if len(names) and (matches(names, r"\d+\.0").all() or matches(names, r"\d([.,]\d+)?E\+\d+").any()):
                cause = "names were saved as floats, and are taken as they are written (1.0 is not 1)"
                warnings.warn(f"column {show(column)}: {cause}: save them as text", StoreWarning, 1)
        known = {name.casefold() for name in (*rows.columns, *found)}
        if unknown := [name for name in self._options.types if name.casefold() not in known]:
            warnings.warn(f"{option_name('types')} names {show_all(unknown)}, which is no column", StoreWarning, 1)
        if "time" in found or "time" in self._options.column_map or self._deleting:
            return
        others = (name for name in rows.columns if name not in found.values())
        if name := next((name for name in others if _may_be_time(name, rows.columns[name])), None):
            remedy = f"say {option_name('columns', 'time=NAME')}" if rows.from_file else "rename it to time"
            message = f"no column is called time, so each edge's time is its id; if {show(name)} is the time, {remedy}"
            warnings.warn(message, StoreWarning, 1)

    def _records(self, rows: Rows) -> Rows:
        """The rows that are meant as edges."""
        return rows

    def _read_ops(self, rows: Rows) -> NDArray[np.int8] | None:
        if self._deleting:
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
        return {**self._read_labels(rows), "attributes": {} if self._deleting else self._read_attributes(rows)}

    def _read_labels(self, rows: Rows) -> dict[str, pa.Array]:
        return {role: read_coded_labels(rows, self._found[role]) for role in _LABELS if role in self._found}

    def _read_attributes(self, rows: Rows, reserved: Sequence[str] = ()) -> dict[str, pa.Array]:
        renamed = {ours: theirs for ours, theirs in self._found.items() if ours not in self.roles}
        used = {*self._found.values(), self._day_column(rows) if "time" in self._found else None}
        unused = [name for name in rows.columns if name not in used]
        columns = renamed | name_attributes(unused, [*_BUILT_IN, *reserved, *renamed])
        types, exact = self._options.types, {*columns, *columns.values()}
        alike = {name.casefold(): kind for name, kind in types.items() if name not in exact}  # the store folds case too

        def kind_of(name: str) -> Kind | None:
            return types.get(name) or types.get(columns[name]) or alike.get(name.casefold())

        return {name: self._attributes.read(rows, column, kind_of(name)) for name, column in columns.items()}


def name_attributes(columns: Sequence[str], reserved: Sequence[str]) -> dict[str, str]:
    """Attributes' names to their columns. A column called `id`, or another reserved name, becomes `input_id`."""
    named = {}
    for column in columns:
        name = column
        while name in reserved or (name != column and name in columns):
            name = "input_" + name
        named[name] = column
    return named


def _may_be_time(name: str, values: pa.Array) -> bool:
    if pa.types.is_timestamp(values.type) or re.search(r"(?i)(^|[\W_])(time|timestamp|date|epoch)($|[\W_])", name):
        return True
    return is_text(values) and bool(matches(first := values.slice(0, 1), r".*\D.*").all() and is_date(first).all())
