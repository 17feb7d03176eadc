"""Takes the mentions of some vertices out of changes that are JSON lines."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_store._base.snapshot import UNSHOWN

NAME, IMPERSONAL = "name", ""  # the sources of a column that has vertices' names, and of one that is never blanked
_TEXTS_IN_A_REGEX = 200
_MOST_TO_LOOK_FOR = 1000  # for more texts it is quicker to parse every line
_UNESCAPED = re.compile(r"[\w.:@ -]*", re.ASCII)
_INTEGER = re.compile(r"-?\d+")
_CASES = {"toLower": pc.utf8_lower, "toUpper": pc.utf8_upper}

Record = dict[str, Any]
Item = str | int | float


class Extent(IntEnum):
    """How much of a value another one is."""

    WHOLE = 0
    WORD = 1
    PART = 2


class Origin(NamedTuple):
    """A column is made from names, or shows a value without the names of those whose it is."""

    column: str
    source: str  # NAME, IMPERSONAL, or the value as an expression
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
    """A row or an edge of evidence that has an erased vertex loses its other values too: they may be its attributes.

    A text that spells a name is blanked alone, and so is a value that may have been theirs.
    """

    def __init__(
        self,
        names: Sequence[str],
        origins: Mapping[str, Iterable[Origin]],
        may_be_theirs: Callable[[str, pa.Array], NDArray[np.bool_]],
    ) -> None:
        """`origins` are by query. `may_be_theirs` judges values of one source, as texts."""
        self._names, self._may_be_theirs, self._search = names, may_be_theirs, cache(self._search_for)
        self._origins = defaultdict[tuple[str | None, str], list[Origin]](list)
        of_edges = [Origin("src", NAME), Origin("dst", NAME), Origin("id", IMPERSONAL), Origin("time", IMPERSONAL)]
        for query, some in [*origins.items(), (None, of_edges)]:
            for origin in some:
                self._origins[query, origin.column].append(origin)
        unowned = [query for query, some in origins.items() if {o.source for o in some} - {NAME, IMPERSONAL}]
        self._sought = [*names, *unowned]
        # A small number is a word of all too many texts.
        words = [name for name in names if not _INTEGER.fullmatch(name)]
        self._spellings = [self._search(Extent.WHOLE, ""), Search(words, Extent.WORD)]

    def __call__(self, text: bytes) -> bytes:
        lines = text.split(b"\n")[:-1]
        changes = that_may_spell(self._sought, lines)
        records = defaultdict[str | None, list[tuple[int, Record]]](list)  # by query; evidence has none
        for place, change in changes.items():
            records[change["query"]].append((place, change.get("match", {})))
            records[None] += [(place, edge) for edge in change.get("evidence", {}).get("edges", ())]
        for place in {place for query, some in records.items() for place in self._blank(query, some)}:
            lines[place] = json.dumps(changes[place] | {"erased": True}).encode()
        return b"\n".join([*lines, b""])

    def _blank(self, query: str | None, records: Sequence[tuple[int, Record]]) -> Iterator[int]:
        """Yields the places of those that it changes."""
        columns = {
            column: [Origin(column, NAME)] if column.startswith(UNSHOWN) else self._origins[query, column]
            for _, record in records
            for column in record
        }
        personal = [column for column, origins in columns.items() if {o.source for o in origins} != {IMPERSONAL}]
        for column in personal:
            cells = [(place, record, item) for place, record in records for item in _items(record.get(column))]
            for found, lost in self._findings(columns[column], [item for _, _, item in cells]):
                for place, record, _ in map(cells.__getitem__, np.flatnonzero(found)):
                    record.update(dict.fromkeys(record.keys() & (personal if lost else [column])))
                    yield place

    def _findings(self, origins: Sequence[Origin], items: Sequence[Item]) -> Iterator[tuple[NDArray[np.bool_], bool]]:
        """The items of a column to blank, and whether their whole records go with them."""
        texts, sources = _as_texts(items), {origin.source for origin in origins}
        for origin in origins:
            if origin.source == NAME:
                yield self._search(origin.extent, origin.case).finds(texts), True
        if NAME not in sources:  # another vertex's name may have it as a word
            are_texts = np.array([isinstance(item, str) for item in items], np.bool_)
            yield from ((search.finds(texts) & are_texts, False) for search in self._spellings)
        if unowned := sources - {NAME, IMPERSONAL}:
            yield np.logical_and.reduce([self._may_be_theirs(source, texts) for source in unowned]), False

    def _search_for(self, extent: int, case: str) -> Search:
        return Search(_CASES[case](pa.array(self._names, pa.string())).to_pylist() if case else self._names, extent)


def _as_texts(items: Sequence[Item]) -> pa.Array:
    """Each as Arrow would cast it."""
    floats = pa.array([item if isinstance(item, float) else None for item in items], pa.float64())
    others = pa.array([str(item).lower() if isinstance(item, bool) else str(item) for item in items], pa.string())
    return pc.coalesce(floats.cast(pa.string()), others)


def _items(value: object) -> Iterator[Item]:
    if isinstance(value, list):
        for item in value:
            yield from _items(item)
    elif isinstance(value, Item):
        yield value
