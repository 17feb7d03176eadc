"""Results as JSON lines."""

import json
from collections.abc import Iterable

import pyarrow as pa

from mnemonic_store._base.snapshot import split_evidence

from . import cells
from .rows import Note, Rows
from .schema import EVIDENCE_NAMES, SinkOffset


class JsonLines:
    OPENING = b'{"query": "'
    HAS_FIXED_COLUMNS = False
    # What a line looks like, and one whose writing was cut short.
    LINE = rb'\{"query": "[^\n]*+\n'
    TORN_LINE = rb'\{"query": "[^\n\0]*+|\{(?:"(?:q|qu|que|quer|query(?:"(?:: ?)?)?)?)?'

    def resume(self, offset: SinkOffset | None) -> None:
        """Each line stands alone, so nothing carries over."""

    def offset(self) -> SinkOffset:
        return {}

    def expect(self, schemas: Iterable[pa.Schema]) -> None:
        """Each line names its own columns."""

    def require(self, columns: Iterable[str]) -> None:
        """So it takes any."""

    def header(self, final: bool = False) -> str:
        return ""

    def lines(self, rows: Rows) -> pa.Array:
        pieces: list[cells.Text] = [f'{{"query": {json.dumps(rows.query)}, "change": "{rows.change}", ']
        if rows.reasons is not None:
            pieces += ['"reason": ', *cells.as_json(rows.reasons), ", "]
        pieces += ['"event": ', *cells.as_json(rows.events), ', "match": {']
        match, evidence = split_evidence(rows.match)
        pieces += [*cells.members(match.column_names, match.columns), "}"]
        if evidence is not None:
            pieces += [", ", *cells.members(list(EVIDENCE_NAMES.values()), evidence.columns)]
        return cells.joined(*pieces, "}\n")

    def note(self, note: Note) -> str:
        return json.dumps(note.record()) + "\n"
