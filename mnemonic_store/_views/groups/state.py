"""A query's groups with the texts in their keys, and their form on disk."""

from typing import Any

import numpy as np
import pyarrow as pa

from mnemonic_engine.aggregates.groups import MATCHES_READ, SHOWN, TOUCHED, Groups, hash_texts
from mnemonic_engine.expressions import values
from mnemonic_engine.native.structs import Bytes, Longs
from mnemonic_engine.primitives.hash_table import IN_USE
from mnemonic_store._base import arrays
from mnemonic_store._storage.delta_table import DeltaTable
from mnemonic_store._storage.kv.blobs import Blob, Blobs
from mnemonic_store._storage.paged_table import PagedTable, name_column, names_from

from .encoding import GroupEncoding
from .spill import Overflow

FEWEST_TEXTS_TO_COLLECT = 1 << 14
_ROWS_AT_ONCE = 1 << 16
_MIX = 0x2545F4914F6CDD1D


class GroupState:
    def __init__(self, layout: GroupEncoding, blobs: Blobs, overflow: Overflow, saved: dict[str, Any]) -> None:
        self._layout, self._overflow = layout, overflow
        self.groups = groups = Groups(layout.key_width, layout.aggregates, overflow.zeros)
        self._text_pages = PagedTable(blobs, saved.get("texts", []))
        self.texts = names_from(self._text_pages.read())
        self._texts_after_collection = len(self.texts)
        self._delta_tables = [DeltaTable(blobs, tables) for tables in saved.get("journals", [[]] * len(groups.tables))]
        if saved:
            groups.aggregates[:] = np.reshape(saved["aggregates"], groups.aggregates.shape)
            groups.event = saved["event"]
            groups.table.widen(groups.table.width, saved["width"] - groups.table.width)
            for delta_table, table, count in zip(self._delta_tables, groups.tables, saved["counts"], strict=True):
                delta_table.restore(table, count)
            groups.touch(np.flatnonzero(groups.table.flags & TOUCHED))

    @property
    def nbytes(self) -> int:
        held = [array for table in self.groups.tables for array in table.arrays]
        return self.texts.nbytes + self._overflow.size_of([self.groups.touched, *held])

    def intern(self, texts: pa.Array) -> Longs:
        known, numbers = len(self.texts), arrays.intern(self.texts, texts)
        if len(self.texts) > known:
            self._text_pages.touch(numbers)
        return numbers

    def save(self) -> dict[str, Any]:
        groups = self.groups
        return {
            "journals": [
                delta_table.save(table) for delta_table, table in zip(self._delta_tables, groups.tables, strict=True)
            ],
            "counts": [table.count for table in groups.tables],
            "width": groups.table.width,
            "aggregates": groups.aggregates.tolist(),
            "event": groups.event,
            "texts": self._text_pages.save(self.texts.count, lambda numbers: name_column(self.texts, numbers)),
        }

    def blobs(self) -> list[Blob]:
        return self._text_pages.blobs() + [blob for delta_table in self._delta_tables for blob in delta_table.blobs()]

    def digest(self) -> list[int]:
        """The same for any two states that have the same groups, however they number them and their texts."""
        groups, texts = self.groups, self.texts.texts(np.arange(self.texts.count))
        text_digests = _digests_of_texts(texts.offsets, texts.data)

        def digests(words: Longs, tags: list[int]) -> Longs:
            words = words.copy()
            for tag in tags:
                is_text = words[:, tag] == values.TEXT
                words[is_text, tag - 1] = text_digests[words[is_text, tag - 1]]
            return _digests_of_rows(words)

        def keys_of(numbers: Longs) -> Longs:
            return digests(groups.table.rows[numbers, : self._layout.key_width], self._layout.tag_words())

        totals = [0] * len(groups.tables)
        for place, table in enumerate(groups.tables):
            for start in range(0, table.count, _ROWS_AT_ONCE):
                numbers = start + np.flatnonzero(table.flags[start : start + _ROWS_AT_ONCE] & IN_USE)
                if place:
                    rows = table.rows[numbers]
                    parts = [keys_of(rows[:, 0]), digests(rows[:, 1:], self._layout.tag_words(place - 1))]
                else:
                    parts = [keys_of(numbers), table.flags[numbers] & SHOWN, *groups.read(numbers).T[MATCHES_READ:]]
                totals[place] = (totals[place] + int(_digests_of_rows(np.column_stack(parts)).sum())) % 2**64
        return totals

    def collect_texts(self) -> None:
        """Forgets the texts that no group has, once there may be many."""
        if len(self.texts) > 2 * self._texts_after_collection + FEWEST_TEXTS_TO_COLLECT:
            is_needed = np.zeros(self.texts.count, bool)
            supports = [np.add(self._layout.tag_words(number), 1) for number in range(self.groups.aggregate_count)]
            for table, tags in zip(self.groups.tables, [self._layout.tag_words(), *supports], strict=True):
                for start in range(0, table.count, _ROWS_AT_ONCE):
                    rows = table.rows[start : start + _ROWS_AT_ONCE]
                    for tag in tags:
                        is_needed[rows[rows[:, tag] == values.TEXT, tag - 1]] = True
            self._text_pages.touch(np.flatnonzero(~is_needed))
            self.texts.keep(is_needed)
            self._texts_after_collection = len(self.texts)


def _digests_of_rows(words: Longs) -> Longs:
    digests = np.ones(len(words), np.int64)
    for column in words.T:
        digests = (digests ^ column) * _MIX
        digests ^= digests >> 32 & 0xFFFFFFFF
    return digests


def _digests_of_texts(offsets: Longs, data: Bytes) -> Longs:
    digests = np.empty(len(offsets) - 1, np.int64)
    hash_texts(offsets, data, len(digests), digests)
    return digests
