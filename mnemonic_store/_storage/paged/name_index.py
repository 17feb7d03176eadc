"""Says which pages may have a name, so that finding one need not read them all.

Each volume has a sorted list of entries: the upper bits of a name's hash, and its page. The first of those bits choose
a bucket, and are not stored. Pages with names that are newer than the list are *unindexed*, and may have any name.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.errors import DamageError

from ..kv import directory
from ..kv.blobs import Blob, Blobs
from . import table

MOST_UNINDEXED = 32  # pages; an opener reads them all before it finds a name
_BUCKETS, _PAGE_BITS, _KEY_BITS = 1 << 9, 7, 34  # an entry less its bucket has 32 bits
_BUCKETS_AT_ONCE = 32
_WORD = np.dtype("<u4")


class NameIndex:
    def __init__(self, blobs: Blobs, saved: Mapping[str, Any]) -> None:
        self._blobs, self.unindexed = blobs, set[int](saved.get("unindexed", []))
        self._lists = {volume: Blob(first, size) for volume, first, size in saved.get("index", [])}
        self._starts: dict[Blob, Longs] = {}
        self.reads = 0

    def blobs(self) -> list[Blob]:
        return list(self._lists.values())

    def volumes(self) -> list[int]:
        """Those that have got names most recently come first."""
        return list(reversed(self._lists))

    def pages_with(self, hashes: Longs, volume: int) -> Iterator[int]:
        """The volume's indexed pages that may have names with these hashes."""
        keys = np.unique(_keys(hashes))
        buckets = np.unique(keys << _PAGE_BITS >> 32)
        step = _BUCKETS_AT_ONCE if len(buckets) > _BUCKETS // 4 else 1
        for first in np.unique(buckets // step * step).tolist():
            entries = self._entries(self._lists[volume], first, first + step)
            held, self.reads = entries >> _PAGE_BITS, self.reads + 1 + step // 4
            found = entries[keys[np.searchsorted(keys, held).clip(max=len(keys) - 1)] == held]
            yield from (volume * table.VOLUME_PAGES + np.unique(found & (1 << _PAGE_BITS) - 1)).tolist()

    def clear(self, pages: int) -> None:
        for blob in self._lists.values():
            self._blobs.free(blob)
        self._lists, self._starts, self.unindexed = {}, {}, set(range(pages))

    def save(self, hashes_in: Callable[[int], Longs]) -> dict[str, Any]:
        """`hashes_in` gives those of a page's names."""
        if len(self.unindexed) > MOST_UNINDEXED:
            for volume in sorted({page // table.VOLUME_PAGES for page in self.unindexed}):
                first, old = volume * table.VOLUME_PAGES, self._lists.pop(volume, None)
                places = [place for place in range(table.VOLUME_PAGES) if first + place in self.unindexed]
                new = np.concatenate([_keys(hashes_in(first + place)) << _PAGE_BITS | place for place in places])
                new.sort()
                self._lists[volume] = self._blobs.write(self._merged(old, places, new))
                if old:
                    self._blobs.free(old)
                    del self._starts[old]
            self.unindexed = set()
        return {"index": [[volume, *blob] for volume, blob in self._lists.items()], "unindexed": sorted(self.unindexed)}

    def _merged(self, old: Blob | None, replaced: list[int], new: Longs) -> Iterator[bytes]:
        """The entries, and then where each bucket starts among them."""
        is_kept, starts = np.isin(np.arange(1 << _PAGE_BITS), replaced, invert=True), [0]
        for first in range(0, _BUCKETS, _BUCKETS_AT_ONCE):
            bounds = np.arange(first, first + _BUCKETS_AT_ONCE + 1) << 32
            entries = new[slice(*np.searchsorted(new, bounds[[0, -1]]))]
            if old:
                held = self._entries(old, first, first + _BUCKETS_AT_ONCE)
                entries = np.concatenate([held[is_kept[held & (1 << _PAGE_BITS) - 1]], entries])
                entries.sort(kind="stable")
            starts += (starts[-1] + np.searchsorted(entries, bounds[1:])).tolist()
            yield entries.astype(_WORD).tobytes()
        yield np.array(starts, _WORD).tobytes()

    def _entries(self, blob: Blob, first_bucket: int, end_bucket: int) -> Longs:
        if blob not in self._starts:
            words = blob.size // _WORD.itemsize
            self._starts[blob] = self._words(blob, words - _BUCKETS - 1, words)
        starts = self._starts[blob][first_bucket : end_bucket + 1]
        buckets = np.repeat(np.arange(first_bucket, end_bucket) << 32, np.diff(starts))
        return self._words(blob, int(starts[0]), int(starts[-1])) | buckets

    def _words(self, blob: Blob, start: int, end: int) -> Longs:
        try:
            data = self._blobs.read(blob, start * _WORD.itemsize, end * _WORD.itemsize)
        except DamageError as error:
            raise directory.damage(self._blobs.path, "the index of its names cannot be read", is_index=True) from error
        return np.frombuffer(data, _WORD).astype(np.int64)


def _keys(hashes: Longs) -> Longs:
    return hashes >> 64 - _KEY_BITS & (1 << _KEY_BITS) - 1
