"""Turns rows that come and go into groups that change. `DISTINCT` is a grouping with keys alone."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from mnemonic_engine.aggregates.groups import CAUSE, EVENT, GROUP, IS_LIVE, KEY, MATCHES, STANDINGS, UNTIL, VALUES
from mnemonic_engine.expressions.values import INTEGER
from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import arrays
from mnemonic_store._base.errors import LimitError
from mnemonic_store._execution.rows import Flags, Rows, SignedRows, Transitions, is_time
from mnemonic_store._expressions.evaluator import Evaluator, Shapes
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import Expression, GroupField, Leaf, Pattern, walk
from mnemonic_store._patterns.rewrite import with_names_as_text

from .encoding import MEMBERS, NUMBER, Layout, decode, most_listed
from .fields import NoRows
from .sortable import without
from .spool import Spool
from .state import GroupState, in_use

_ITEM_BYTES = 48  # on its way to the output
Changed = tuple[Longs, Transitions]  # with the number of each one's group


class GroupOperator(GroupState):
    """The rows that it gives are valid until it is asked for more. A group's number holds until the batch ends."""

    def __init__(
        self, graph: Graph, pattern: Pattern, number: int, saved: dict[str, Any], *, only_grows: bool = False
    ) -> None:
        """`number` says which of the pattern's groupings. If it `only_grows`, no row may be taken out."""
        self.graph, self.pattern, self.layout = graph, pattern, Layout(pattern, number)
        super().__init__(graph, self.layout, saved, only_grows=only_grows)
        grouping, self._spool = self.layout.grouping, Spool(graph.overflow, graph.budget.snapshot)
        self.fields = [GroupField(field, number) for field in range(len(grouping.keys) + len(grouping.aggregates))]
        read = [*grouping.conditions, *(value for stage in pattern.stages for value in stage.values)]
        parts = {part for value in read for part in walk(value)}
        # For each `collect`, whether more than the output reads it.
        self._lists = {
            index: self.fields[len(grouping.keys) + index] in parts
            for index, aggregate in enumerate(grouping.aggregates)
            if aggregate.function == "collect"
        }
        # Evidence may ask how a group stood at any event of the batch, if later stages keep it waiting.
        has_members = any(aggregate.function == MEMBERS for aggregate in grouping.aggregates)
        self._keeps_batch = has_members and bool(pattern.subqueries or pattern.groupings[1:])
        self.conditions = tuple(map(with_names_as_text, grouping.conditions))
        self.shapes: Shapes = {}  # of those, kept from one batch to the next
        self._types: dict[GroupField, pa.DataType] = {}
        self._typed_for: object = None

    def add(self, signed: SignedRows) -> None:
        """In any order. They take effect with `drain`."""
        deltas = np.zeros((KEY + self.layout.width, len(signed.events)), np.int64)
        deltas[EVENT], deltas[CAUSE], deltas[MATCHES] = signed.events, signed.causes, signed.counts
        self.layout.encode(signed.rows, self.intern, deltas[KEY:])
        self._spool.add(deltas)

    def probe(self, events: Longs, keys: Sequence[pa.Array]) -> None:
        """Has these groups read at these events, even if they have no match. The keys are as for `find`."""
        deltas = np.zeros((KEY + self.layout.width, len(events)), np.int64)
        deltas[EVENT] = events
        self.layout.encode_keys(keys, self.intern, deltas[KEY:])
        self._spool.add(deltas)

    def drain(self) -> Iterator[Changed]:
        """Each group that an event has touched, in the order of the events."""
        for deltas in self._spool.drain():
            self.graph.workers.checkpoint()
            yield from self._changes(self.groups.apply(deltas))
            if self._lists or self._keeps_batch:
                self._extend_trail(deltas)
        yield from self._changes(self.groups.end_event())
        if not self._keeps_batch:
            self.groups.trail = []

    def apply(self, *, ends_event: bool = True) -> None:
        """Drains it, for a caller that wants no changes. More rows may come for an event that is not ended."""
        pieces = chain.from_iterable(map(self.groups.apply, self._spool.drain()))
        for _ in chain(pieces, self.groups.end_event() if ends_event else ()):
            pass

    def end_batch(self) -> None:
        self.groups.trail = []
        self.groups.free_empty()
        self.collect_texts()

    def read(self, groups: Longs) -> tuple["GroupRows", Flags]:
        """As they stand between two events, and whether each has a match. -1 is a group of nothing."""
        standings, table, carried = self.groups.standings(groups), self.groups.table, self.layout.carried_width
        # A group that has just lost its last match is still shown with what its keys carried.
        standings[VALUES : VALUES + carried] = table.rows[:, table.key_width + 1 :][groups, :carried].T * (groups >= 0)
        return GroupRows(self, groups, standings), standings[IS_LIVE] > 0

    def find(self, keys: Sequence[pa.Array]) -> Longs:
        """The groups that have these keys, which are in raw form and lack the carried ones. -1 where there is none."""
        words = np.zeros((self.layout.key_width, len(keys[0]) if keys else 1), np.int64)
        self.layout.encode_keys(keys, lambda texts: self.texts.find(arrays.to_texts(texts)), words)
        return self.groups.find(words.T.copy())

    def live(self) -> Iterator[Longs]:
        for groups in in_use(self.groups.table):
            standings = self.groups.standings(groups)
            for part in self._parts(standings, is_new=True):
                yield groups[part][standings[IS_LIVE, part] > 0]

    def members(self, index: int, groups: Longs, until: Longs, most: int | None) -> tuple[Longs, Longs, Longs]:
        """Of an ordered aggregate before these events: each group's values, how many are listed, and the greatest."""
        index %= len(self.layout.requests)
        totals = self.groups.items(index, groups, until, np.zeros_like(groups))[0]
        sizes = totals if most is None else np.minimum(totals, most)
        return totals, sizes, self.groups.items(index, groups, until, sizes)[1][0] if sizes.any() else sizes[:0]

    def key_words(self, key: int) -> Longs:
        """By group, the number of the vertex that is this key. It is zero if there is no such group."""
        table, word = self.groups.table, self.layout.keys[key].word
        return table.rows[: table.count, word + (word >= table.key_width)]

    def type_of(self, field: GroupField) -> pa.DataType:
        """Of its raw form."""
        catalog = self.graph.catalog
        if (schema := catalog.schema) != self._typed_for:
            self._types, self._typed_for = {}, schema
        if field not in self._types:
            self._types[field] = NoRows(self.pattern, catalog).raw_type(field)
        return self._types[field]

    def _extend_trail(self, deltas: Longs) -> None:
        """A list is written out as it was before the event under way by undoing that event's deltas."""
        since = 0 if self._keeps_batch else deltas[EVENT, -1]
        needed = deltas[:, np.searchsorted(deltas[EVENT], since) :]
        kept = self.graph.overflow.zeros(needed.shape, np.int64)
        kept[:] = needed
        self.groups.trail = [*(earlier for earlier in self.groups.trail if earlier[EVENT, -1] >= since), kept]

    def _changes(self, pieces: Iterable[Longs]) -> Iterator[Changed]:
        for readings in pieces:
            after, before = np.split(readings[STANDINGS:], 2)
            was, is_live = before[IS_LIVE] > 0, after[IS_LIVE] > 0
            for part in self._parts(after, is_new=~was):
                events, causes, groups = (readings[word, part] for word in (EVENT, CAUSE, GROUP))
                old, new = (GroupRows(self, groups, standings[:, part]) for standings in (before, after))
                yield groups, Transitions(events, causes, old, new, was[part], is_live[part])

    def _parts(self, standings: Longs, *, is_new: Flags | bool) -> Iterator[slice]:
        """Cuts them, so that the lists that are likely to be asked for fit in memory."""
        cuts: list[int] = []
        if self._lists:
            counts, most = standings[VALUES + self.layout.carried_width :: 2], self.graph.budget.snapshot // _ITEM_BYTES
            items = sum(counts[index] * (is_new | is_read) for index, is_read in self._lists.items())
            cuts = (np.flatnonzero(np.diff(np.cumsum(items, dtype=float) // most)) + 1).tolist()
        return (slice(start, end) for start, end in pairwise([0, *cuts, standings.shape[1]]))


class GroupRows(Rows):
    def __init__(self, operator: GroupOperator, groups: Longs, standings: Longs) -> None:
        super().__init__(operator.pattern, operator.graph.catalog, len(groups))
        self._operator, self._groups, self._standings = operator, groups, standings

    def take(self, places: Longs) -> "GroupRows":
        return GroupRows(self._operator, self._groups[places], self._standings.take(places, axis=1))

    def holds(self, conditions: Sequence[Expression]) -> Flags:
        operator = self._operator
        if conditions is not operator.layout.grouping.conditions:
            return super().holds(conditions)
        return Evaluator(self.count, self._cached_operand, operator.shapes).holds(*operator.conditions)

    def leaf(self, leaf: Leaf) -> pa.Array:
        assert isinstance(leaf, GroupField)
        operator, layout = self._operator, self._operator.layout
        if (index := leaf.number - len(layout.keys)) >= 0:
            function = (aggregate := layout.grouping.aggregates[index]).function
            words, tags = self._standings[VALUES + layout.carried_width + 2 * index :][:2]
            if function == NUMBER:
                return pa.array(self._groups)
            if function == MEMBERS:
                starts, (items, _) = self._items(index, np.minimum(words, most_listed(aggregate)))
                return pa.ListArray.from_arrays(starts + np.arange(len(starts)), np.insert(items, starts[:-1], words))
            if function == "collect":
                return self._lists(index, words, operator.type_of(leaf))
            return decode(words, tags, operator.type_of(leaf), operator.texts)
        place = layout.keys[leaf.number]
        if place.word < layout.key_width:
            own, is_missing = operator.groups.table.rows[self._groups, place.word : place.end].T, self._groups < 0
        else:
            own = self._standings[VALUES + place.word - layout.key_width : VALUES + place.end - layout.key_width]
            is_missing = own[-1] == 0
        tags = own[1] if place.has_tag else np.full(self.count, INTEGER)
        return without(decode(own[0], tags, operator.type_of(leaf), operator.texts), is_missing)

    def _lists(self, index: int, sizes: Longs, kind: pa.DataType) -> pa.Array:
        count, budget = sizes.sum(dtype=float), self._operator.graph.budget
        if (missing := count * _ITEM_BYTES - budget.result) > 0:
            # Under a larger budget, more of the short lists come along with a long one.
            error = budget.exceeded(f"the {count:,.0f} items of a collect()", missing, share=0.22)
            raise LimitError(f"{error}. Or collect fewer, as with DISTINCT")
        starts, (words, tags) = self._items(index, sizes)
        if is_time(self.pattern, self._operator.layout.grouping.aggregates[index].value):
            return pa.ListArray.from_arrays(starts, self.catalog.time_values(words))
        return pa.ListArray.from_arrays(starts, decode(words, tags, kind.value_type, self._operator.texts))

    def _items(self, index: int, sizes: Longs) -> tuple[Longs, Longs]:
        """Where each list starts, and the words and the tags of all."""
        wanted = sizes > 0
        _, items = self._operator.groups.items(
            index, self._groups[wanted], self._standings[UNTIL, wanted], sizes[wanted]
        )
        return np.append(0, np.cumsum(sizes)), items
