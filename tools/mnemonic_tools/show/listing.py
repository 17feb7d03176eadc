"""Matches for a terminal: each with its edges, in the order of time."""

from collections.abc import Sequence
from typing import Any

from mnemonic_tools.common.terminal import aligned, column_widths, printable

from .model import Edge, Findings, Match, Moment, elapsed, text_of

_LONGEST = 60  # characters of a name or value; the page has them whole


def print_listing(chosen: Sequence[Findings]) -> None:
    for place, findings in enumerate(chosen):
        print("\n" * bool(place) + f"{printable(findings.query)}: {findings.summary}")
        for number, match in enumerate(findings.matches, start=1):
            print()
            _print_match(f"{number}. ", match, findings.noted)
        for note in findings.notes:
            print(f"\n{printable(note)}")


def _print_match(heading: str, match: Match, noted: Sequence[str]) -> None:
    indent, start = " " * len(heading), min(match.times, default=None)
    print(
        (
            heading + "  ".join(filter(None, [_pairs(match.title), match.history and f"({printable(match.history)})"]))
        ).rstrip()
    )
    rows = [_cells(edge, start, noted) for edge in match.edges]
    filled = [any(column) for column in zip(*rows, strict=True)]
    rows = [[cell for cell, is_filled in zip(row, filled, strict=True) if is_filled] for row in rows]
    widths = column_widths(rows)
    for row in rows:
        print(indent + aligned(row, widths))
    if match.remark:
        print(indent + match.remark)


def _cells(edge: Edge, start: Moment | None, noted: Sequence[str]) -> list[str]:
    wanted = {name.casefold() for name in noted}
    attributes = {name: value for name, value in edge.attributes.items() if not wanted or name.casefold() in wanted}
    ends = f"{_short(edge.src)} {'->' if edge.directed else '--'} {_short(edge.dst)}" if edge.src else ""
    return [
        str(edge.time or ""),
        f"+{elapsed(start, edge.time)}" if start and edge.time and edge.time != start else "",
        _short(edge.variable),
        ends,
        _short(edge.label or ""),
        "" if edge.id is None else f"#{edge.id}",
        " ".join(filter(None, [_pairs(attributes), "(no longer in the store)" * edge.is_gone])),
    ]


def _pairs(values: dict[str, Any]) -> str:
    return " ".join(f"{_short(name)}={_value(value)}" for name, value in values.items())


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join('null' if item is None else _value(item) for item in value)}]"
    return _short(text_of(value))


def _short(value: object) -> str:
    """Names that are alike often differ at their ends, so the middle goes."""
    text = printable(value)
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST // 2]}...{text[-(_LONGEST // 2 - 3) :]}"
