"""The long lists among the standing queries' parameters, in chunks. A list that changes writes only those that do."""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

from mnemonic_store._base.units import to_seconds

from .kv.blobs import Blob, Blobs
from .manifest import Manifest

CHUNK_ITEMS = 4096
_DIGEST = "digest"
_Place = tuple[str, str]  # a query's name, and its parameter's


class LongList(dict[str, str]):
    """To JSON it is only a digest, so that the manifest, which every commit writes, stays small."""

    def __init__(self, digest: str, read: Callable[[], Sequence[Any]], *, is_plain: bool = False) -> None:
        """Where it `is_plain`, equal items are the same: it has no float or boolean that could pass for an integer."""
        super().__init__({_DIGEST: digest})
        self.read, self.is_plain = read, is_plain


class _Chunk(NamedTuple):
    first: int
    size: int
    items: int = 0  # format 1 did not count them


class LongLists:
    def __init__(self, blobs: Blobs, manifest: Manifest) -> None:
        self._blobs, self._manifest = blobs, manifest
        self._chunks = {digest: _chunks_of(saved) for digest, saved in manifest.parts.get("lists", {}).items()}
        self._plain: dict[str, Sequence[Any]] = {}  # the items of the plain lists that have been read or written
        self._digests: dict[_Place, str] = {}  # as last saved
        self._point_to_blobs()

    def blobs(self) -> list[Blob]:
        return sorted({Blob(chunk.first, chunk.size) for chunks in self._chunks.values() for chunk in chunks})

    def save(self) -> dict[str, list[int]]:
        held, wanted = self.blobs(), {}
        for place, given in self._lists():
            if (digest := given[_DIGEST]) not in self._chunks:
                before = self._digests.get(place, "") if given.is_plain else ""
                self._chunks[digest] = self._write(items := given.read(), before)
                self._plain |= {digest: items} if given.is_plain else {}
            wanted[digest] = self._chunks[digest]
        self._chunks, self._plain = wanted, {digest: self._plain[digest] for digest in wanted.keys() & self._plain}
        for blob in sorted(set(held).difference(self.blobs())):
            self._blobs.free(blob)
        self._point_to_blobs()
        return {digest: [word for chunk in chunks for word in chunk] for digest, chunks in wanted.items()}

    def _lists(self) -> Iterator[tuple[_Place, Any]]:
        for query, definition in self._manifest.queries.items():
            for name, value in definition.params.items():
                if isinstance(value, dict) and _DIGEST in value:
                    yield (query, name), value

    def _point_to_blobs(self) -> None:
        self._digests = {place: value[_DIGEST] for place, value in self._lists()}
        for (query, name), digest in self._digests.items():
            self._manifest.queries[query].params[name] = LongList(digest, partial(self._read, digest))

    def _read(self, digest: str) -> Sequence[Any]:
        texts = (self._blobs.read(Blob(chunk.first, chunk.size)) for chunk in self._chunks[digest])
        items = tuple(chain.from_iterable(map(json.loads, texts)))
        if {str, int}.issuperset(map(type, items[isinstance(items[0], dict) :])):  # the first marks it as untyped
            self._plain[digest] = items
        return items

    def _write(self, items: Sequence[Any], before: str) -> list[_Chunk]:
        """Takes over the chunks of the list `before` that it has near where they were. Small ones are joined anew."""
        chunks, done, expected, start = [], 0, 0, 0
        for chunk in self._chunks[before] if before in self._plain else ():
            own = self._plain[before][start : start + chunk.items]
            if 2 * chunk.items >= CHUNK_ITEMS and (place := _find(items, own, max(done, expected - CHUNK_ITEMS))) >= 0:
                chunks += [*self._new_chunks(items[done:place]), chunk]
                done, expected = place + chunk.items, place
            start, expected = start + chunk.items, expected + chunk.items
        return chunks + self._new_chunks(items[done:])

    def _new_chunks(self, items: Sequence[Any]) -> list[_Chunk]:
        count = -(-len(items) // CHUNK_ITEMS)
        cuts = pairwise(len(items) * number // max(count, 1) for number in range(count + 1))
        return [_Chunk(*self._blobs.write([json.dumps(items[a:b]).encode()]), b - a) for a, b in cuts]


def _chunks_of(saved: Sequence[int]) -> list[_Chunk]:
    return [_Chunk(*saved[start : start + 3]) for start in range(0, len(saved), 3)]


def _find(items: Sequence[Any], some: Sequence[Any], start: int) -> int:
    """Where these follow each other among the items, not far from `start`; or -1."""
    try:
        place = items.index(some[0], start, start + 3 * CHUNK_ITEMS)
    except ValueError:
        return -1
    return place if items[place : place + len(some)] == some else -1


def shown(value: Any, manifest: Manifest) -> Any:
    """A parameter as `inspect` gives it: a long list only by its digest and size, and a duration in seconds."""
    match value:
        case {"digest": digest}:
            chunks = _chunks_of(manifest.parts.get("lists", {}).get(digest, []))
            return {_DIGEST: digest, "items": sum(chunk.items for chunk in chunks) or None}
        case {"micros": micros}:
            return to_seconds(micros)
        case {"untyped": text}:
            return text
    return [shown(item, manifest) for item in value] if isinstance(value, list) else value
