"""JSON lines. Nested objects give columns like `flow.start`.

Arrow reads a block if it fits the keys and types seen so far. Otherwise Python does, line by line, and learns the
new ones. Left to infer, Arrow would turn text into timestamps and long integers into floats, and has no bound on keys.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from mnemonic_store._base import limits
from mnemonic_store._base.warn import warn

from ..model.arrays import mask, matches, text_of
from ..model.column_types import simple_columns
from ..model.options import Kind
from ..model.rows import BadRow, Lines, Mask, Rows, Unreadable
from ..text.dialect import COMMENT
from ..text.line_blocks import Text
from ..values.objects import column_of, kind_of

NO_FLOWS = r"\s*No match(ing|ed) flows\s*"  # all that nfdump writes then
NO_RECORD = rf"[\s\x1a]*|{COMMENT}|//.*|{NO_FLOWS}"
_MOST_KEYS = 2 * limits.ATTRIBUTES
_DEEPEST = 8  # an object below this is kept as JSON text
_FIRST_LINES = 200
_PYTHON_CELLS = 1 << 20  # that are held as Python objects at a time
_TYPES = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string(), type(None): pa.null()}

_Path = tuple[str, ...]


class JsonLines:
    stateless = False
    csv_separator = None

    def __init__(self, only_flows: bool = False) -> None:
        self._only_flows = only_flows  # of Suricata's events
        self._types: dict[_Path, pa.DataType] = {}
        self._kinds: dict[str, Kind] = {}

    def rows(self, text: Text, types: Mapping[str, pa.DataType]) -> Iterator[Rows]:
        data, lines = text.data, text.numbers
        all_objects = bool(data) and pc.all(pc.starts_with(text.raw_lines, "{")).as_py()
        keep = np.ones(text.count, bool) if all_objects else ~matches(text.lines, NO_RECORD)
        if self._only_flows:
            keep &= ~self._other_events(text)
        if not keep.all():
            data, lines = text.select(keep), lines[keep]
        all_objects = all_objects or matches(text.lines, r"\s*\{.*")[keep].all()
        if not self._types:
            self._parse(text, lines[:_FIRST_LINES])
        if all_objects and (rows := self._read(data, lines, text.last)) is not None:
            yield rows
            return
        while len(lines) > (step := _PYTHON_CELLS // max(len(self._types), 64)):
            yield self._parse(text.between(0, int(lines[step - 1])), lines[:step])
            lines = lines[step:]
        yield self._parse(text, lines)

    def _other_events(self, text: Text) -> Mask:
        """A line that is cut short, or has no plain type, is not among them, so that it is reported."""
        lines = text.raw_lines
        others = ~mask(pc.match_substring_regex(lines, r'"event_type"\s*:\s*"(?i:flow)"'))
        others[others] = mask(pc.match_substring_regex(lines.filter(others), r'"event_type"\s*:\s*"\w+".*\}\s*$'))
        if text.first == 1 and others.all():
            message = f"only Suricata's flow events are edges, and the first {text.count:,} lines have none"
            warn(f"{message}: turn on the type flow of its eve-log")
        return others

    def _read(self, data: bytes, lines: Lines, end: int) -> Rows | None:
        if len(lines) * len(self._types) > 16 * _PYTHON_CELLS:  # many keys, few of them on each line
            return None
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                pyarrow.json.ParseOptions(pa.schema(_fields(self._types)), unexpected_field_behavior="error"),
            )
            table.validate(full=True)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return None
        columns = dict(named := simple_columns(table.column_names, table.columns))
        if len(columns) < len(named):  # both {"a.b": 1} and {"a": {"b": 1}}
            return None
        # Floats may have been long integers, which only Python keeps.
        floats = (column for column in columns.values() if column.type == pa.float64())
        if len(table) != len(lines) or any((pc.max(pc.abs(column)).as_py() or 0) >= 2**53 for column in floats):
            return None
        return Rows(columns, lines, end, kinds=self._kinds)

    def _parse(self, text: Text, lines: Lines) -> Rows:
        records, good, faults = [], [], []
        for line, source in zip(lines.tolist(), text.lines.take(lines - text.first).to_pylist(), strict=True):
            try:
                record = json.loads(source)
                if not isinstance(record, dict):
                    raise ValueError("it is another kind of value")
                records.append(self._cells(record, ()))
                good.append(line)
            except (ValueError, RecursionError) as error:
                faults.append(_fault(line, _reason(error)))
            if len(self._types) > _MOST_KEYS:
                raise Unreadable(f"brings more keys than the limit of {limits.ATTRIBUTES} attributes: drop some", line)
        columns = {}
        for name in dict.fromkeys(".".join(path) for path in self._types):
            columns[name], kind = column_of([record.get(name) for record in records])
            if kind is Kind.NUMBER or kind is Kind.BOOLEAN:  # even if it began with an n/a
                self._kinds[name] = kind
        simple = dict(simple_columns([*columns], [*columns.values()]))
        return Rows(simple, np.array(good, np.int64), text.last, faults, self._kinds)

    def _cells(self, record: dict[str, Any], above: _Path) -> dict[str, Any]:
        cells: dict[str, Any] = {}
        for key, value in record.items():
            path = (*above, key)
            if isinstance(value, dict) and len(path) < _DEEPEST:
                cells |= self._cells(value, path)
                continue
            name, kind = ".".join(path), _TYPES.get(type(value))
            if kind is None or kind is not self._types.get(path):
                self._learn(name, path, value)
            cells[name] = text_of(value) if kind is None else value
        return cells

    def _learn(self, name: str, path: _Path, value: Any) -> None:
        name.encode()  # a lone surrogate in a key makes a bad row
        if value is None:
            self._types.setdefault(path, pa.null())
            return
        self._kinds.setdefault(name, kind_of(value))
        known = self._types.get(path)
        if isinstance(value, list) and (value or known is None):
            self._types[path] = pa.list_(pa.int64() if value and type(value[0]) is int else pa.string())
        elif type(value) in _TYPES and not (type(value) is int and known == pa.float64()):
            self._types[path] = _TYPES[type(value)]
        else:
            self._types.setdefault(path, pa.string())


def _fields(types: Mapping[_Path, pa.DataType]) -> list[pa.Field]:
    below: dict[str, dict[_Path, pa.DataType]] = {}
    for (key, *rest), kind in types.items():
        below.setdefault(key, {})[tuple(rest)] = kind
    fields = []
    for key, inner in below.items():
        nested = {path: kind for path, kind in inner.items() if path}
        fields.append(pa.field(key, pa.struct(_fields(nested)) if nested else inner[()]))
    return fields


def fault_in(line: int, source: str) -> BadRow:
    """Of a line that is known to be no object."""
    try:
        is_object = isinstance(json.loads(source), dict)
    except (ValueError, RecursionError) as error:
        return _fault(line, _reason(error))
    return _fault(line, "it is nested too deeply" if is_object else "it is another kind of value")


def _fault(line: int, reason: str) -> BadRow:
    return BadRow(line, f"is not one JSON object ({reason}): write one whole object a line")


def _reason(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"{error.msg.removesuffix(' at')} at character {error.colno}"
    return "it is nested too deeply" if isinstance(error, RecursionError) else str(error).split(":")[0]
