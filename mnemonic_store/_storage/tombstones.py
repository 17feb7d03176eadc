"""A bit for each deleted edge, by id. Expired edges need none: the expiry horizon says that they are dead."""

from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from mnemonic_engine.index.tiers import TombstoneView
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.growing import Allocator, grown

from .kv.blobs import Blob, Blobs

PAGE_IDS = 1 << 20
_PAGE_BYTES = PAGE_IDS // 8


class Tombstones:
    def __init__(self, blobs: Blobs, saved: list[list[int]], allocate: Allocator) -> None:
        self._blobs, self._allocate, self._changed = blobs, allocate, set[int]()
        self._pages = {page: Blob(*blob) for page, *blob in saved}
        self._first_page, self._bits = min(self._pages, default=0), np.zeros(0, np.uint8)
        if self._pages:
            self.cover(self._first_page * PAGE_IDS, (max(self._pages) + 1) * PAGE_IDS)
        for page, blob in self._pages.items():
            self._page(page)[:] = np.frombuffer(zstandard.decompress(blobs.read(blob)), np.uint8)

    @property
    def nbytes(self) -> int:
        return self._bits.nbytes

    def save(self) -> list[Any]:
        for page in sorted(self._changed):
            if page in self._pages:
                self._blobs.free(self._pages[page])
            self._pages[page] = self._blobs.write([zstandard.compress(self._page(page).data, 1)])
        self._changed.clear()
        return [[page, *blob] for page, blob in self._pages.items()]

    def blobs(self) -> list[Blob]:
        return list(self._pages.values())

    def cover(self, first_id: int, end_id: int) -> None:
        """Makes room for the ids from `first_id` to before `end_id`."""
        first_page = first_id // PAGE_IDS
        if not len(self._bits):
            self._first_page = first_page
        elif first_page < self._first_page:
            self._start_at(first_page)
        self._bits = grown(self._bits, (-(-end_id // PAGE_IDS) - self._first_page) * _PAGE_BYTES, self._allocate)

    def add(self, ids: Longs) -> None:
        bits = ids - self._first_page * PAGE_IDS
        np.bitwise_or.at(self._bits, bits >> 3, (1 << (bits & 7)).astype(np.uint8))
        self._changed.update(np.unique(ids // PAGE_IDS).tolist())

    def has(self, ids: Longs) -> NDArray[np.bool_]:
        bits = ids - self._first_page * PAGE_IDS
        is_covered = (bits >= 0) & (bits < 8 * len(self._bits))
        if not is_covered.any():
            return is_covered
        return is_covered & (self._bits.take(bits >> 3, mode="clip") >> (bits & 7) & 1 == 1)

    def forget_before(self, first_id: int) -> None:
        """For ids that no block or run mentions any more."""
        if first_id // PAGE_IDS > self._first_page and len(self._bits):
            self._start_at(first_id // PAGE_IDS)
            self._changed = {page for page in self._changed if page >= self._first_page}
            for page in [page for page in self._pages if page < self._first_page]:
                self._blobs.free(self._pages.pop(page))

    def for_search(self, batch_deletions: Longs | None = None) -> TombstoneView:
        """`batch_deletions` are the ids that the batch at hand deletes, in order; searches may still see those."""
        first_id = self._first_page * PAGE_IDS
        deletions = TombstoneView(tombstones=self._bits, first_id=first_id, end_id=first_id + 8 * len(self._bits))
        if batch_deletions is not None:
            deletions.batch_places = np.argsort(batch_deletions)
            deletions.batch_ids, deletions.batch_count = batch_deletions[deletions.batch_places], len(batch_deletions)
        return deletions

    def _start_at(self, page: int) -> None:
        dropped = (page - self._first_page) * _PAGE_BYTES
        kept, added = self._bits[max(dropped, 0) :], max(-dropped, 0)
        self._first_page, self._bits = page, self._allocate((added + len(kept),), np.uint8)
        self._bits[added:] = kept

    def _page(self, page: int) -> NDArray[np.uint8]:
        return self._bits[(page - self._first_page) * _PAGE_BYTES :][:_PAGE_BYTES]
