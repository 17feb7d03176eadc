"""A grouping's groups with the texts in them, and their form on disk."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from mnemonic_engine.aggregates import multisets
from mnemonic_engine.aggregates.functions import ORDER, relink
from mnemonic_engine.aggregates.groups import VALUES, Groups
from mnemonic_engine.expressions import values
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.hash_table import IN_USE, HashTable
from mnemonic_store._base import arrays
from mnemonic_store._graph.graph import Graph
from mnemonic_store._storage.delta_table import DeltaTable
from mnemonic_store._storage.kv.blobs import Blob
from mnemonic_store._storage.paged.dictionary import StoredDictionary

from .encoding import MEMBERS, Layout

FEWEST_TEXTS_TO_COLLECT = 1 << 14
_ROWS_AT_ONCE = 1 << 16
_MIX = 0x2545F4914F6CDD1D


class GroupState:
    def __init__(self, graph: Graph, layout: Layout, saved: dict[str, Any], *, only_grows: bool) -> None:
        self._layout, self.texts = layout, StoredDictionary(graph.blobs, graph.overflow, saved.get("texts", {}))
        self._overflow, self._texts_after_collection = graph.overflow, len(self.texts)
        widths = layout.key_width, layout.carried_width
        self.groups = groups = Groups(widths, layout.requests, self.texts, graph.overflow.zeros, only_grows)
        pairs = zip(layout.grouping.aggregates, groups.aggregates, strict=True)
        # The tables whose values are the numbers of an earlier grouping's groups.
        self._of_groups = [kept.tally.values for own, kept in pairs if own.function == MEMBERS and layout.number]
        stored = saved.get("tables", [{}] * len(groups.tables))
        self._delta_tables = [DeltaTable(graph.blobs, table) for table in stored]
        if saved:
            for tally, limbs in zip(groups.tallies, saved["limbs"], strict=True):
                groups.cover_limbs(tally, *limbs)
            for delta_table, table in zip(self._delta_tables, groups.tables, strict=True):
                delta_table.restore(table)
            for tally in groups.tallies:
                if tally.keeps & ORDER:
                    relink(tally, groups.table)

    @property
    def nbytes(self) -> int:
        return self.texts.nbytes

    def intern(self, texts: pa.Array) -> Longs:
        return arrays.intern(self.texts, texts)

    def save(self) -> dict[str, Any]:
        groups = self.groups
        widths = [groups.table.width, *[multisets.PLAIN_WORDS] * groups.tally_count]
        return {
            "tables": list(map(DeltaTable.save, self._delta_tables, groups.tables, widths)),
            "limbs": [[tally.sums.first, tally.sums.first + tally.sums.size] for tally in groups.tallies],
            "texts": self.texts.save(),
        }

    def blobs(self) -> list[Blob]:
        return self.texts.blobs() + [blob for delta_table in self._delta_tables for blob in delta_table.blobs()]

    def digest(self) -> list[int]:
        """The same for any two states that have the same groups, however they number them and their texts."""
        groups, totals = self.groups, []
        for table in groups.tables:
            total = 0
            for numbers in in_use(table):
                words, tags = self._contents(table, numbers)
                if table in self._of_groups:
                    words[self._layout.key_width] = 0
                for tag in tags:
                    is_text = words[tag] == values.TEXT
                    words[tag - 1, is_text] = self.texts.hashes(words[tag - 1, is_text])
                total += int(_digests_of_columns(words).sum())
            totals.append(total % 2**64)
        return totals

    def collect_texts(self) -> None:
        """Forgets the texts that no group has, once there may be many."""
        if len(self.texts) > 2 * self._texts_after_collection + FEWEST_TEXTS_TO_COLLECT:
            is_needed = self._overflow.zeros((self.texts.count,), bool)
            for table in self.groups.tables:
                for numbers in in_use(table):
                    words, tags = self._contents(table, numbers)
                    for tag in tags:
                        is_needed[words[tag - 1, words[tag] == values.TEXT]] = True
            self.texts.keep(is_needed)
            self._texts_after_collection = len(self.texts)

    def _contents(self, table: HashTable, numbers: Longs) -> tuple[Longs, list[int]]:
        """What some rows stand for, with a row for each word, and which of the words are tags."""
        groups, key_width, tags = self.groups, self._layout.key_width, self._layout.tag_words()
        if table is groups.table:
            own, standings = table.rows[numbers, : key_width + 1].T, groups.standings(numbers)
            words = np.vstack([own[:-1], standings[VALUES:], own[-1]])
            return words, [*tags, *range(key_width + groups.carried_width + 1, len(words), 2)]
        own = table.rows[numbers, : multisets.PLAIN_WORDS].T
        words = np.vstack([groups.table.rows[own[multisets.GROUP], :key_width].T, own[multisets.WORD :]])
        return words, [*(tag for tag in tags if tag < key_width), key_width + 1]


def in_use(table: HashTable) -> Iterator[Longs]:
    """The numbers of its rows, a bounded few at a time."""
    for start in range(0, table.count, _ROWS_AT_ONCE):
        if len(numbers := start + np.flatnonzero(table.flags[start : start + _ROWS_AT_ONCE] & IN_USE)):
            yield numbers


def _digests_of_columns(words: Longs) -> Longs:
    digests = np.ones(words.shape[1], np.int64)
    for word in words:
        digests = (digests ^ word) * _MIX
        digests ^= digests >> 32 & 0xFFFFFFFF
    return digests
