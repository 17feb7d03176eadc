"""A store's record of the files that it has taken: their source offsets, and the entries by which those are found.

The record has every file of the store's life, so it is only ever asked for single keys. docs/format.md lists them.
"""

import os
from collections.abc import Mapping
from itertools import islice
from typing import Any, Protocol

HEAD_BYTES = 4096
LOG, STAMP = "file:", "stamp:"
PATH, BEGINNING, FIRST_ROW = "path:", "begins:", "row:"  # terms, each of which lists the keys of some logs
COUNT, UNSAMPLED, LINE_ENDS, OTHER_ENDS = "count", "unsampled", "line_ends", "other_ends"
LOGS_AT_A_PATH = 32  # the latest, and those that lack rows

Saved = Mapping[str, Any]  # a source offset


class Record(Protocol):
    def get(self, key: str, default: Any = None, /) -> Any: ...

    def __setitem__(self, key: str, value: Any, /) -> None: ...


def enter(record: Record, source_offsets: Mapping[str, Any]) -> None:
    for key, value in source_offsets.items():
        if (before := record.get(key)) != value:
            if key.startswith(LOG):
                _index(record, key, value, before)
            record[key] = value


def latest_offsets(record: Record, most: int | None) -> dict[str, Saved]:
    keys = (f"{LOG}{number}" for number in range(record.get(COUNT, 0), 0, -1))
    latest = islice(((key, dict(offset)) for key in keys if (offset := record.get(key))), most)
    return dict(reversed([*latest]))


def terms_of(offset: Saved) -> list[str]:
    """Format 1 has no paths, but only a name, which may be relative."""
    terms = [PATH + path for path in offset.get("paths") or [os.path.normpath(offset["name"])]]
    if beginning := beginning_of(offset):
        terms.append(f"{BEGINNING}{beginning[1]}")
    if samples := offset.get("samples"):
        terms.append(FIRST_ROW + samples[0][-1])
    return terms


def beginning_of(offset: Saved) -> tuple[int, str] | None:
    """The size and the digest of a log's bytes up to the end of its first row, or of its head."""
    if not (offset["rows"] or offset.get("sorted")):
        return None
    return min([(min(offset["bytes"], HEAD_BYTES), offset["head"]), *map(tuple, offset.get("prefixes", [])[:1])])


def ends_of(offset: Saved) -> dict[str, int]:
    """The size of its beginning as a bit, under the entry that says whether a line is sure to end there."""
    if not (beginning := beginning_of(offset)):
        return {}
    return {LINE_ENDS if beginning[0] < min(offset["bytes"], HEAD_BYTES) else OTHER_ENDS: 1 << beginning[0]}


def _index(record: Record, key: str, offset: Saved, before: Saved | None) -> None:
    if (number := _number(key)) > record.get(COUNT, 0):
        record[COUNT] = number
    if change := _is_unsampled(offset) - _is_unsampled(before):
        record[UNSAMPLED] = record.get(UNSAMPLED, 0) + change
    for entry, bit in ends_of(offset).items():
        if not record.get(entry, 0) & bit:
            record[entry] = record.get(entry, 0) | bit
    for term in set(terms_of(offset)).difference(terms_of(before) if before else ()):
        keys = sorted({*record.get(term, []), key}, key=_number)
        old = keys[:-LOGS_AT_A_PATH] if term.startswith(PATH) else []
        record[term] = [each for each in keys if each not in old or record.get(each, offset).get("size")]


def _number(key: str) -> int:
    return int(key.removeprefix(LOG))


def _is_unsampled(offset: Saved | None) -> bool:
    """So is what only format 1 has read."""
    return bool(offset and offset["rows"] and not offset.get("prefixes"))
