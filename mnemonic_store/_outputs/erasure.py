"""Takes the mentions of some vertices out of changes that are JSON lines."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

IMPERSONAL = ""  # in the place of a vertex's field, for a column that is never blanked
_TEXTS_IN_A_REGEX = 200
_MOST_TO_LOOK_FOR = 1000  # for more texts it is quicker to parse every line
_UNESCAPED = re.compile(r"[\w.:@ -]*", re.ASCII)
_INTEGER = re.compile(r"-?\d+")
_CASES = {"toLower": pc.utf8_lower, "toUpper": pc.utf8_upper}

Record = dict[str, Any]


class Extent(IntEnum):
    """How much of a value another one is."""

    WHOLE = 0
    WORD = 1
    PART = 2


class Origin(NamedTuple):
    """A column is made from this field of a vertex."""

    column: str
    field: str
    extent: int = Extent.WHOLE
    case: str = ""  # the function that has changed it


class Search:
    """Looks for many texts at once."""

    def __init__(self, texts: Sequence[str], extent: int) -> None:
        sought = filter(None, texts if extent != Extent.WHOLE else ())  # the empty text is a part of any
        quoted = [re.sub(r"[\0-/:-@\[-`{-\x7f]", lambda mark: rf"\x{ord(mark[0]):02x}", text) for text in sought]
        form = r"(^|[^\pL\pN])({})($|[^\pL\pN])" if extent == Extent.WORD else "{}"
        starts = range(0, len(quoted), _TEXTS_IN_A_REGEX)
        self._regexes = [form.format("|".join(quoted[start : start + _TEXTS_IN_A_REGEX])) for start in starts]
        self._texts = pa.array(texts, pa.string())

    def finds(self, values: pa.Array) -> NDArray[np.bool_]:
        found = (pc.match_substring_regex(values, regex).fill_null(False) for regex in self._regexes)
        return np.logical_or.reduce([np.asarray(pc.is_in(values, self._texts)), *map(np.asarray, found)])


def that_may_spell(texts: Sequence[str], lines: Sequence[bytes]) -> dict[int, Record]:
    """Some of the changes, by their places: at least those that have one of the texts, in any case."""
    places: Iterable[int] = range(len(lines))
    plain = [max(_UNESCAPED.findall(text), key=len).lower() for text in texts[: _MOST_TO_LOOK_FOR + 1]]
    if len(plain) <= _MOST_TO_LOOK_FOR and all(plain):
        places = np.flatnonzero(Search(plain, Extent.PART).finds(pc.ascii_lower(pa.array(lines, pa.string()))))
    return {place: json.loads(lines[place]) for place in places}


class Erasure:
    """A row or an edge of evidence that shows an erased vertex loses its other values too: they may be its attributes.

    Any other text that spells a name is blanked alone.
    """

    def __init__(self, marks: Mapping[str, Sequence[str]], origins: Mapping[str, Iterable[Origin]]) -> None:
        """`marks` are, for each field, the values that only the erased vertices have. `origins` are by query."""
        self._marks, self._search = marks, cache(self._search_for)
        self._origins = defaultdict[tuple[str | None, str], list[Origin]](list)
        of_edges = [Origin("src", "name"), Origin("dst", "name"), Origin("id", IMPERSONAL), Origin("time", IMPERSONAL)]
        for query, some in [*origins.items(), (None, of_edges)]:
            for origin in some:
                self._origins[query, origin.column].append(origin)
        # A small number is a word of all too many texts.
        words = [name for name in marks["name"] if not _INTEGER.fullmatch(name)]
        self._spellings = [self._search("name", Extent.WHOLE, ""), Search(words, Extent.WORD)]

    def __call__(self, text: bytes) -> bytes:
        lines = text.split(b"\n")[:-1]
        changes = that_may_spell([mark for marks in self._marks.values() for mark in marks], lines)
        records = defaultdict[str | None, list[tuple[int, Record]]](list)  # by query; evidence has none
        for place, change in changes.items():
            records[change["query"]].append((place, change.get("match", {})))
            records[None] += [(place, edge) for edge in change.get("evidence", {}).get("edges", ())]
        for place in {place for query, some in records.items() for place in self._blank(query, some)}:
            lines[place] = json.dumps(changes[place] | {"erased": True}).encode()
        return b"\n".join([*lines, b""])

    def _blank(self, query: str | None, records: Sequence[tuple[int, Record]]) -> Iterator[int]:
        """Yields the places of those that it changes."""
        columns = {column: self._origins[query, column] for _, record in records for column in record}
        personal = [column for column, origins in columns.items() if {o.field for o in origins} != {IMPERSONAL}]
        for column in personal:
            cells = [
                (number, item) for number, (_, record) in enumerate(records) for item in _items(record.get(column))
            ]
            texts = pa.array([str(item) for _, item in cells], pa.string())
            searches = [(self._search(*origin[1:]), personal) for origin in columns[column]]
            if all(origin.field != "name" for origin in columns[column]):  # another vertex's name may have it as a word
                searches += [(search, [column]) for search in self._spellings]
            for search, lost in searches:
                for number, item in (cells[found] for found in np.flatnonzero(search.finds(texts))):
                    if isinstance(item, str) or lost is personal:
                        place, record = records[number]
                        record.update(dict.fromkeys(record.keys() & lost))
                        yield place

    def _search_for(self, field: str, extent: int, case: str) -> Search:
        marks = self._marks.get(field, [])
        return Search(_CASES[case](pa.array(marks, pa.string())).to_pylist() if case else marks, extent)


def _items(value: object) -> Iterator[str | int]:
    if isinstance(value, list):
        for item in value:
            yield from _items(item)
    elif isinstance(value, str | int):
        yield value
