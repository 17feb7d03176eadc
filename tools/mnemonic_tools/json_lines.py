"""Results as JSON lines."""

import json
import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from . import cells
from .output import Note
from .rows import Rows, Tally

# JSON allows the later ones bare, but they steer a terminal, end a line for some readers or reverse the text.
_NEEDS_ESCAPE = re.compile('[\x00-\x1f"\\\\\x7f-\x9f\u2028-\u202e\u2066-\u2069]')
_PLAIN_BYTES = bytes(byte for byte in range(0x20, 0x7F) if byte not in b'"\\')


class JsonLines:
    def resume(self, note: Note | None) -> None:
        """Each line stands alone, so nothing carries over."""

    def note(self) -> Note:
        return {}

    def expect(self, columns: Sequence[str]) -> None:
        """Each line names its own columns."""

    def header(self, final: bool = False) -> str:
        return ""

    def could_have_written(self, start: bytes) -> bool:
        opening = b'{"query": "'
        return start[: len(opening)] == opening[: len(start)]

    def lines(self, rows: Rows) -> pa.Array:
        pieces: list[cells.Text] = [f'{{"query": {json.dumps(rows.query)}, "change": "{rows.change}", ']
        if rows.reasons is not None:
            pieces += ['"reason": ', *_values(rows.reasons), ", "]
        pieces += ['"event": ', *_values(rows.events), ', "match": {']
        for place, name in enumerate(rows.match.column_names):
            pieces += [", " if place else "", json.dumps(name), ": ", *_values(rows.match.column(place))]
        return cells.joined(*pieces, "}}\n")

    def tally(self, tally: Tally) -> str:
        return json.dumps(tally.record()) + "\n"


def _values(column: pa.Array | pa.ChunkedArray) -> list[cells.Text]:
    """Pieces that, joined, give each value in JSON."""
    array = cells.flat(column)
    texts = cells.as_text(array)
    if cells.is_text(array) or pa.types.is_timestamp(array.type):
        quoted = ['"', _escaped(texts), '"']
        return [cells.filled(cells.joined(*quoted), "null")] if texts.null_count else quoted
    if pa.types.is_floating(array.type):
        texts = pc.if_else(pc.is_finite(array), texts, cells.scalar("null"))  # JSON has no NaN and no infinity
    return [cells.filled(texts, "null")]


def _escaped(texts: pa.Array) -> pa.Array:
    unusual = bytes(cells.contents(texts)).translate(None, _PLAIN_BYTES).decode(errors="ignore")
    # The backslash goes first, since the other escapes bring their own.
    for char in sorted(set(_NEEDS_ESCAPE.findall(unusual)), key=lambda char: char != "\\"):
        texts = pc.replace_substring(texts, char, json.dumps(char)[1:-1])
    return texts
