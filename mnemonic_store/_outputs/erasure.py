"""Takes the mentions of some vertices out of changes that are JSON lines."""

import json
import re
from collections.abc import Collection
from typing import Any

_OF_EDGES = ("id", "time")  # they stay, so that a row's removal can still be paired with its addition
_OF_VERTICES = ("name", "vertices")
_PLAIN = re.compile(rb"[\w.:@ -]*")
_MOST_TO_LOOK_FOR = 100  # for more names it is quicker to parse every line


class Erasure:
    """A row or an edge of evidence that names one loses its other values too, since they may be its attributes."""

    def __init__(self, names: Collection[str | int]) -> None:
        self._names = set(names)
        self._plain = [str(name).encode() for name in names]  # JSON spells these as they are
        if len(names) > _MOST_TO_LOOK_FOR or not all(map(_PLAIN.fullmatch, self._plain)):
            self._plain = [b""]

    def __call__(self, lines: bytes) -> bytes:
        if not any(name in lines for name in self._plain):
            return lines
        return b"".join(self._line(line) + b"\n" for line in lines.split(b"\n")[:-1])

    def _line(self, line: bytes) -> bytes:
        change = json.loads(line)
        row, edges = change.get("match", {}), (change.get("evidence") or {}).get("edges") or []
        naming = [edge for edge in edges if self._is_in([edge["src"], edge["dst"]])]
        naming += [row] * any(self._is_in(value) for key, value in row.items() if _may_be_a_name(key, value))
        for record in naming:
            record.update({key: None for key in record if not _is_id_or_time(key, is_edge=record is not row)})
        return json.dumps(change | {"erased": True}).encode() if naming else line

    def _is_in(self, value: Any) -> bool:
        if isinstance(value, list):
            return any(map(self._is_in, value))
        return type(value) in (str, int) and value in self._names


def _may_be_a_name(column: str, value: Any) -> bool:
    """Any text may be. A number in a column such as `x.port` is not."""
    is_text = isinstance(value[0] if isinstance(value, list) and value else value, str)
    return is_text or "." not in column or column.rpartition(".")[2] in _OF_VERTICES


def _is_id_or_time(column: str, *, is_edge: bool) -> bool:
    return column in _OF_EDGES if is_edge else "." in column and column.rpartition(".")[2] in _OF_EDGES
