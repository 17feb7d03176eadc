"""Results for a person at a terminal: a table for each query, printed as its rows come."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import pyarrow as pa
from rich.console import Console
from rich.segment import Segment, Segments
from rich.style import Style

from mnemonic_store._base.snapshot import split_evidence
from mnemonic_store._outputs import cells
from mnemonic_store._outputs.rows import Note, Rows, Tally, pages
from mnemonic_store._outputs.sinks import Sink
from mnemonic_tools.common.terminal import aligned, column_widths, in_place, printable

_HEADING = Style(bold=True)
_STYLES = {"added": Style(color="green"), "expired": Style(dim=True), "deleted": Style(color="red")}


class TableView(Sink):
    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console
        self._heading: list[str] = []
        self._widths: list[int] = []

    def write_rows(self, groups: Sequence[Rows]) -> None:
        for query in dict.fromkeys(rows.query for rows in groups):
            for page in pages([rows for rows in groups if rows.query == query]):
                taken = [replace(rows, match=split_evidence(rows.match)[0]) for rows in page.groups()]  # see `show`
                body = [row for rows in taken for row in _body(rows)]
                heading = [query, "event", *taken[0].match.column_names]
                table = [
                    list(map(_shown, heading)),
                    *(body[place] for place in page.order.to_pylist()),
                ]
                if taken[0].events.null_count:
                    table = [[row[0], *row[2:]] for row in table]
                self._print_rows(table[0], table[1:])

    def write_notes(self, notes: Sequence[Note]) -> None:
        if not (tallies := [note for note in notes if isinstance(note, Tally)]):
            return  # a warning tells of a suspension
        body = [[printable(tally.query), f"{tally.added:,}", f"{tally.removed:,}"] for tally in tallies]
        if tallies[0].truncated:
            self._print(
                (f"{query}: {added} added and {removed} removed not listed", None) for query, added, removed in body
            )
        else:
            self._print_rows(["query", "added", "removed"], body, styled=False)

    def write_plain(self, page: pa.RecordBatch) -> None:
        body = zip(*map(_texts, page.columns), strict=True)
        self._print_rows(list(map(_shown, page.schema.names)), list(map(list, body)), styled=False)

    def _print_rows(self, heading: list[str], body: list[list[str]], styled: bool = True) -> None:
        widths = column_widths([heading, *body])
        if heading == self._heading:
            widths = list(map(max, widths, self._widths))
        if sum(widths) + 2 * (len(widths) - 1) > self._console.width:
            # A table that wraps cannot be read, so each value goes beside its name.
            self._heading = []
            self._print((_named(heading, row), _STYLES.get(row[0]) if styled else None) for row in body)
            return
        if (heading, widths) != (self._heading, self._widths):
            self._print([(aligned(heading, widths), _HEADING)])
        self._heading, self._widths = heading, widths
        self._print((aligned(row, widths), _STYLES.get(row[0]) if styled else None) for row in body)

    def _print(self, lines: Iterable[tuple[str, Style | None]]) -> None:
        self._console.print(Segments([Segment(text, style) for text, style in lines], new_lines=True), end="")


def _body(rows: Rows) -> list[list[str]]:
    changes = [rows.change] * len(rows) if rows.reasons is None else rows.reasons.to_pylist()
    columns = [_texts(column) for column in (rows.events, *rows.match.columns)]
    return [list(row) for row in zip(changes, *columns, strict=True)]


def _texts(column: pa.ChunkedArray) -> list[str]:
    texts = cells.filled(cells.as_text(cells.flat(column)), "").to_pylist()
    return list(map(_shown, texts))


def _shown(text: str) -> str:
    return in_place(printable(text))


def _named(heading: list[str], row: list[str]) -> str:
    values = (f"{name}={value}" for name, value in zip(heading[1:], row[1:], strict=True) if value)
    return "  ".join([heading[0], row[0], *values])
