"""Matches for a terminal: each with its edges, in the order of time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mnemonic_store._explain.rows import text_of
from mnemonic_tools.common.terminal import aligned, column_widths, in_place, printable

from .labels import short_labels
from .model import Edge, Findings, Match

Label = Callable[[object], str]

_LONGEST = 60  # characters of a name or value; the page has them whole


def print_listing(chosen: Sequence[Findings]) -> None:
    # A label must differ from all others, so a first pass only collects the texts.
    texts: dict[str, str] = {}
    list(_lines(chosen, lambda value: texts.setdefault(printable(value), "")))
    labels = short_labels(texts, _LONGEST, "...")
    for line in _lines(chosen, lambda value: in_place(labels.get(text := printable(value), text))):
        print(line)


def _lines(chosen: Sequence[Findings], label: Label) -> Iterator[str]:
    for place, findings in enumerate(chosen):
        yield "\n" * bool(place) + f"{in_place(printable(findings.query))}: {findings.summary}"
        for number, match in enumerate(findings.matches, start=1):
            yield ""
            yield from _match_lines(f"{number}. ", match, findings.noted, label)
        for note in findings.notes:
            yield f"\n{printable(note)}"


def _match_lines(heading: str, match: Match, noted: Sequence[str], label: Label) -> Iterator[str]:
    indent, history = " " * len(heading), match.history and f"({printable(match.history)})"
    yield (heading + "  ".join(filter(None, [_pairs(match.title, label), history]))).rstrip()
    columns = zip(*(_cells(match, edge, noted, label) for edge in match.edges), strict=True)
    rows = list(zip(*filter(any, columns), strict=True))
    widths = column_widths(rows)
    yield from (indent + aligned(row, widths) for row in rows)
    if match.remark:
        yield indent + match.remark


def _cells(match: Match, edge: Edge, noted: Sequence[str], label: Label) -> list[str]:
    wanted = {name.casefold() for name in noted}
    attributes = {name: value for name, value in edge.attributes.items() if not wanted or name.casefold() in wanted}
    return [
        str(edge.time or ""),
        match.offset_of(edge),
        label(edge.variable),
        f"{label(edge.src)} {'->' if edge.directed else '--'} {label(edge.dst)}" if edge.src else "",
        label(edge.label or ""),
        "" if edge.id is None else f"#{edge.id}",
        " ".join(filter(None, [_pairs(attributes, label), "(no longer in the store)" * edge.is_gone])),
    ]


def _pairs(values: dict[str, Any], label: Label) -> str:
    return " ".join(f"{label(name)}={text_of(value, label)}" for name, value in values.items())
