"""Matches for a terminal: each with its edges, in the order of time."""

from collections.abc import Sequence
from typing import Any

from mnemonic_store._explain.rows import text_of
from mnemonic_tools.common.terminal import print_table, printable

from .model import Edge, Findings, Match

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
    indent, history = " " * len(heading), match.history and f"({printable(match.history)})"
    print((heading + "  ".join(filter(None, [_pairs(match.title), history]))).rstrip())
    columns = zip(*(_cells(match, edge, noted) for edge in match.edges), strict=True)
    print_table(zip(*filter(any, columns), strict=True), indent)
    if match.remark:
        print(indent + match.remark)


def _cells(match: Match, edge: Edge, noted: Sequence[str]) -> list[str]:
    wanted = {name.casefold() for name in noted}
    attributes = {name: value for name, value in edge.attributes.items() if not wanted or name.casefold() in wanted}
    ends = f"{_short(edge.src)} {'->' if edge.directed else '--'} {_short(edge.dst)}" if edge.src else ""
    return [
        str(edge.time or ""),
        match.offset_of(edge),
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
