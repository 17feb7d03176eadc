"""A map from text to JSON values that need not fit in memory: a B-tree whose pages are blobs.

A page never changes. A commit writes anew the pages that hold a changed key, and those above them.
"""

import json
import threading
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import zstandard

from .kv.blobs import Blob, Blobs

PAGE_BYTES = 4_000  # of JSON. Keys that are digests come in no order, so most lookups decode a page
_CACHED_PAGES = 256


class Root(NamedTuple):
    first: int
    size: int
    height: int  # 0: it is a leaf


class _Page(NamedTuple):
    keys: list[str]  # sorted
    values: list[Any]  # above the leaves: the page whose least key that is

    def place_of(self, key: str) -> int:
        return max(bisect_right(self.keys, key) - 1, 0)


class BTree:
    """Another thread may `get` while this one changes and saves it."""

    def __init__(self, blobs: Blobs, root: Root | None) -> None:
        self._blobs, self._root, self._lock = blobs, root, threading.Lock()
        self._unsaved: dict[str, Any] = {}
        self._page = lru_cache(_CACHED_PAGES)(lambda blob: _read(blobs, blob))

    def get(self, key: str, default: Any = None, /) -> Any:
        with self._lock:
            if key in self._unsaved or not self._root:
                return self._unsaved.get(key, default)
            found: Any = self._root[:2]
            for _ in range(self._root.height + 1):
                page = self._page(Blob(*found))
                found = page.values[place := page.place_of(key)]
            return found if page.keys[place] == key else default

    def __setitem__(self, key: str, value: Any) -> None:
        with self._lock:
            self._unsaved[key] = value

    def save(self) -> Root | None:
        with self._lock:
            if self._unsaved:
                height = self._root.height if self._root else 0
                pages = self._rewrite(self._root and Blob(*self._root[:2]), height, self._unsaved)
                while len(pages) > 1:
                    pages, height = self._write(pages), height + 1
                first, size = pages.popitem()[1]
                self._root, self._unsaved = Root(first, size, height), {}
            return self._root

    def blobs(self) -> Iterator[Blob]:
        if self._root:
            yield from (level := [Blob(*self._root[:2])])
            for _ in range(self._root.height):
                yield from (level := [Blob(*child) for blob in level for child in self._page(blob).values])

    def pages(self) -> Iterator[_Page]:
        return map(self._page, self.blobs())

    def _rewrite(self, blob: Blob | None, height: int, changes: dict[str, Any]) -> dict[str, Blob]:
        """The pages that take this one's place, by their least keys."""
        page = self._page(blob) if blob else _Page([], [])
        entries = dict(zip(*page, strict=True))
        if not height:
            entries |= changes
        else:
            by_child = defaultdict[str, dict[str, Any]](dict)
            for key, value in changes.items():
                by_child[page.keys[page.place_of(key)]][key] = value
            for least, own in by_child.items():
                entries |= self._rewrite(Blob(*entries.pop(least)), height - 1, own)
        if blob:
            self._blobs.free(blob)
        return self._write(entries)

    def _write(self, entries: dict[str, Any]) -> dict[str, Blob]:
        keys = sorted(entries)
        text = json.dumps([keys, [entries[key] for key in keys]], separators=(",", ":"))
        # With two entries to a page at least, each level is smaller than the one below.
        if (count := min(len(text) // PAGE_BYTES + 1, len(keys) // 2)) <= 1:
            return {keys[0]: self._blobs.write([zstandard.compress(text.encode(), 1)])}
        parts = (keys[len(keys) * part // count : len(keys) * (part + 1) // count] for part in range(count))
        return {least: blob for own in parts for least, blob in self._write({k: entries[k] for k in own}).items()}


def _read(blobs: Blobs, blob: Blob) -> _Page:
    with blobs.steady:
        data = blobs.read(blob)
    return _Page(*json.loads(zstandard.decompress(data)))
