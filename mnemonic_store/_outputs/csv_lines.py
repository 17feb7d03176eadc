"""Results as CSV: one header for the columns of all queries."""

from collections.abc import Iterable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._base.errors import UsageError
from mnemonic_store._base.exports import FORMULA

from . import cells
from .rows import Note, Rows
from .schema import OutputSchema, SinkOffset

_FORMULA = f"^'*{FORMULA}"  # one that has apostrophes gets another, so that it can be told from one that had none
_NEGATIVE_NUMBER = r"^-\d+(\.\d+)?$"
_NEEDS_QUOTES = r'^$|[",;\t\r\n]'  # spreadsheets in many countries split at a semicolon


class CsvLines:
    OPENING = b"query,"
    HAS_FIXED_COLUMNS = True
    # What a line looks like, the header too, and one whose writing was cut short.
    LINE = (
        rb'(?:(?:"[^"]*+")++|[^",\n]++),(?:change|added|removed|truncated|(?:,,)?suspended|\d++),'
        rb'(?:"[^"]*+"|[^"\n]++)*+\n'
    )
    TORN_LINE = rb'(?:"[^"]*+"|[^"\n\0]++)*+(?:"[^"\0]*+)?'

    def __init__(self, schema: OutputSchema, destination: str) -> None:
        self._destination = destination
        self._schema = schema
        self.resume(None)

    def resume(self, offset: SinkOffset | None) -> None:
        """Goes on under the header that the offset tells of."""
        self._columns: list[str] = list(offset["header"]) if offset else []
        self._header_written = bool(self._columns)
        self._require(
            [*self._schema.fixed, *([] if self._schema.count else map(self._schema.flat_name, self._schema.returned))]
        )

    def offset(self) -> SinkOffset:
        return {"header": self._columns if self._header_written else []}

    def expect(self, schemas: Iterable[pa.Schema]) -> None:
        """Makes room while it can. Later, a query is refused only once it has rows."""
        if not self._header_written:
            self.require([column for schema in schemas for column in schema.names])

    def require(self, columns: Iterable[str]) -> None:
        self._require([self._schema.flat_name(column) for column in columns])

    def header(self, final: bool = False) -> str:
        """The header, once. It waits for a later run if this one has had no rows to tell what `RETURN *` holds."""
        if self._header_written or (final and self._schema.open_ended):
            return ""
        self._header_written = True
        return ",".join(map(_cell, self._columns)) + "\n"

    def lines(self, rows: Rows) -> pa.Array:
        values: dict[str, cells.Text] = {"query": _cell(rows.query), "change": rows.change}
        values["event"] = _cells(rows.events)
        if rows.reasons is not None:
            values["reason"] = _cells(rows.reasons)
        values |= {self._schema.flat_name(name): _cells(rows.match[name]) for name in rows.match.column_names}
        pieces = [piece for name in self._columns for piece in (",", values.get(name, ""))]
        return cells.joined(*pieces[1:], "\n")

    def note(self, note: Note) -> str:
        record = note.record() | {"query": _cell(note.query)}
        return ",".join(str(record.get(name, "")) for name in self._columns) + "\n"

    def _require(self, columns: Sequence[str]) -> None:
        lacking = [column for column in dict.fromkeys(columns) if column not in self._columns]
        if lacking and self._header_written:
            raise UsageError(
                f"the header of {self._destination} lacks {', '.join(lacking)}: "
                "give --output a new file, or use JSON lines or Parquet, which take new columns"
            )
        self._columns += lacking


def defused(texts: pa.Array) -> pa.Array:
    """With an apostrophe before those that a spreadsheet would run."""
    if not pc.ascii_is_alnum(pc.utf8_slice_codeunits(texts, 0, 1)).false_count:  # far quicker than the patterns
        return texts
    is_formula = pc.and_not(*(pc.match_substring_regex(texts, form) for form in (_FORMULA, _NEGATIVE_NUMBER)))
    return pc.if_else(is_formula, cells.joined("'", texts), texts)


def _cell(text: str) -> str:
    return _cells(pa.repeat(cells.scalar(text), 1))[0].as_py()


def _cells(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    array = cells.flat(column)
    texts = cells.as_text(array)
    is_free_text = cells.is_text(array) or pa.types.is_nested(array.type)
    if is_free_text and pc.any(pc.match_substring_regex(texts, f"{_FORMULA}|{_NEEDS_QUOTES}")).as_py():
        texts = defused(texts)
        quoted = cells.joined('"', pc.replace_substring(texts, '"', '""'), '"')
        texts = pc.if_else(pc.match_substring_regex(texts, _NEEDS_QUOTES), quoted, texts)
    return cells.filled(texts, "")
