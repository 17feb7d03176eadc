"""The neighbours of each vertex as bits, for all the edges that a pattern can use at some moment of a batch.

A *relation* is a half-edge of the pattern, and a *pair* an anchor with one of its neighbours in it. Vertices get new
numbers, which keep those of one label together and put hubs first. A list has a *slot* for each *place*, a run of 64
numbers, in which it has a pair. So it is never longer than an array of neighbours, and in a dense graph far shorter.
"""

from collections.abc import Sequence

import numpy as np

from mnemonic_engine.index.tiers import NEVER
from mnemonic_engine.native.structs import Ints, Longs, Struct
from mnemonic_engine.primitives.segments import distinct, sorted_order

from .formulas import Density
from .lives import ALWAYS, Lives

MOMENT, PAIR, SLOT, BIT, STEP, CHANGE_WORDS = range(6)  # a change: an edge of a pair comes or goes


class BitLists(Struct):
    vertex_count: int
    places: int
    longest: int  # the most pairs in a list
    empty_list: int
    starts: Ints  # by list, which is a relation and an anchor: its first slot. Slot 0 is empty
    place_of: Longs  # by slot
    all_bits: Longs  # of the pairs that ever have an edge
    first_pairs: Longs
    first_bits: Longs  # of those that have one before the batch
    first_parallel: Longs  # by pair: its edges before the batch
    has_parallel: int  # some pair has two at once
    changes: Longs  # in the order of their moments
    change_count: int

    def __init__(self, edges: Lives, relations: Sequence[tuple[int, int]]) -> None:
        """A relation is the filter of an anchor's outgoing edges, and that of its incoming ones."""
        super().__init__()
        vertices, numbers = distinct(np.concatenate([edges.src, edges.dst]))
        count, ends = len(vertices), numbers.reshape(2, -1)
        ways = [(side, edges.passing(key)) for keys in relations for side, key in enumerate(keys)]
        anchors = np.concatenate([ends[side, some] for side, some in ways])
        neighbours = np.concatenate([ends[1 - side, some] for side, some in ways])
        births, deaths = (
            np.concatenate([moments[some] for _, some in ways]) for moments in (edges.births, edges.deaths)
        )
        relation_of = np.repeat(np.arange(len(ways)) // 2, [some.stop - some.start for _, some in ways])
        numbers = _renumbered(anchors, relation_of, count)
        self.src, self.dst = numbers[ends]
        self.vertex_count, self.places, self.empty_list = count, (count >> 6) + 1, len(relations) * count
        keys = (relation_of * count + numbers[anchors]) * (self.places << 6) + numbers[neighbours]
        pairs, pair_of = np.unique(keys, return_inverse=True)
        slot_of = self._lay_out(pairs, np.bincount(pair_of[births == ALWAYS], minlength=len(pairs)))
        self._note_changes(pair_of, births, deaths, pairs, slot_of)

    def anchors(self, relation: int) -> Longs:
        return np.flatnonzero(np.diff(self.starts[relation * self.vertex_count :][: self.vertex_count + 1]))

    def _lay_out(self, pairs: Longs, parallel: Longs) -> Longs:
        """Returns each pair's slot."""
        is_first, bits = np.diff(pairs >> 6, prepend=-1) != 0, 1 << (pairs & 63)
        firsts = np.flatnonzero(is_first)
        lists, places = np.divmod(pairs[firsts] >> 6, self.places)
        slots = np.arange(1, len(lists) + 2, dtype=np.int32)
        self.starts = np.repeat(slots, np.diff(lists, prepend=-1, append=self.empty_list + 1))
        self.place_of, self.first_pairs, self.first_parallel = np.append(0, places), np.append(0, firsts), parallel
        self.all_bits = np.append(0, np.bitwise_or.reduceat(bits, firsts))
        self.first_bits = np.append(0, np.bitwise_or.reduceat(bits * (parallel > 0), firsts))
        list_starts = np.flatnonzero(np.diff(lists, prepend=-1))
        degrees, relations = np.diff(firsts[list_starts], append=len(pairs)), lists[list_starts] // self.vertex_count
        sizes, squares = (np.bincount(relations, degrees**n, self.empty_list // self.vertex_count) + 1 for n in (1, 2))
        self.densities = list(map(Density, sizes.tolist(), (squares / sizes).tolist()))
        self.longest = int(degrees.max())
        return is_first.cumsum()

    def _note_changes(self, pair_of: Longs, births: Longs, deaths: Longs, pairs: Longs, slot_of: Longs) -> None:
        born, dying = np.flatnonzero(births != ALWAYS), np.flatnonzero(deaths != NEVER)
        moments = np.concatenate([births[born], deaths[dying]])
        order = sorted_order(moments)
        changed, steps = pair_of[np.concatenate([born, dying])[order]], np.where(order < len(born), 1, -1)
        self.changes = np.column_stack([moments[order], changed, slot_of[changed], pairs[changed] & 63, steps])
        self.change_count, self.has_parallel = len(order), bool(self.first_parallel.max() > 1)
        if len(pairs) < len(pair_of) and len(order) and not self.has_parallel:
            by_pair = sorted_order(changed)
            changed, steps = changed[by_pair], steps[by_pair]
            running = steps.cumsum()
            before = (running - steps)[np.searchsorted(changed, changed)]
            self.has_parallel = bool((self.first_parallel[changed] + running - before).max() > 1)


def _renumbered(anchors: Longs, relations: Longs, count: int) -> Longs:
    """By the first relation in which a vertex is an anchor, and then by falling degree."""
    first = np.full(count, NEVER >> 32)
    np.minimum.at(first, anchors, relations)
    numbers = np.empty(count, np.int64)
    numbers[np.argsort((first << 32) - np.bincount(anchors, minlength=count))] = np.arange(count)
    return numbers
