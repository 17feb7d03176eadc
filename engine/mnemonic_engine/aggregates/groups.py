"""The groups of a query: for each key, how many matches support it, and its aggregates.

Deltas come in the order of their events. When an event is over, each group that it touched is read. A group keeps its
last reading, so each reading also says how the group stood before. Deltas and readings are arrays with a row for each
of their words.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mnemonic_engine.native.intrinsics import sum_overflows
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Ints, Longs, Struct
from mnemonic_engine.primitives.growing import Allocator
from mnemonic_engine.primitives.hash_table import (
    IN_USE,
    UNSAVED,
    HashTable,
    find_row,
    free_row,
    row_at,
    row_for,
)
from mnemonic_engine.primitives.text_heap import TextSpans

from . import functions
from .exact_sums import limbs_for
from .functions import ORDER, SUMS, Aggregate, Request, Tally

# A delta: its event, its cause (0 to 3), the matches that it adds or (below zero) removes, then the key, the words that
# the key carries along, and a word and a tag for each aggregated value.
EVENT, CAUSE, MATCHES, KEY = range(4)
_OWNER = CAUSE  # once it is taken in, this word says which group it went to
# A reading: its event, the greatest cause among the event's deltas for it, and the group. Then the group's standing
# after the event, and that before it.
GROUP, STANDINGS = range(2, 4)
# A standing: the first event that it does not include, whether the group had a match, and its values. Those are the
# carried words, and a word and a tag for each aggregate.
UNTIL, IS_LIVE, VALUES = range(3)
# A group's flags: the event under way has touched it; it had a match when it was last read. Above them is the cause.
_TOUCHED, LIVE, _CAUSE_SHIFT = 4, 8, 4
_FLAGS = (1 << _CAUSE_SHIFT) - 1
READINGS_AT_ONCE = 1 << 14
_OVERFLOW, _FOR_EVER = -1, 2**63 - 1


class Groups(Struct):
    table: HashTable  # a row is the key, the matches, the carried words, the values as last read, and the tallies
    carried_width: int  # a group has those of its last delta that added matches
    value_width: int
    tallies: Sequence[Tally]
    tally_count: int
    aggregates: Sequence[Aggregate]
    aggregate_count: int
    empty: Longs  # the values of a group without a match
    event: int  # under way
    touched: Ints
    touched_count: int
    deltas: Longs
    delta_count: int
    delta_width: int
    next_delta: int
    delta: Longs  # the words of one
    readings: Longs
    reading_count: int
    reading_room: int

    def __init__(
        self, widths: tuple[int, int], requests: list[Request], texts: TextSpans, allocate: Allocator, only_grows: bool
    ) -> None:
        """The widths are those of the key and of the carried words."""
        key_width, carried = widths
        super().__init__(carried_width=carried, value_width=carried + 2 * len(requests), event=-1)
        fixed = key_width + 1 + carried + self.value_width
        self.tallies, self.aggregates = functions.plan(requests, fixed, texts, allocate, only_grows=only_grows)
        self.tally_count, self.aggregate_count = len(self.tallies), len(requests)
        self.table = HashTable(key_width, max([fixed, *(tally.end for tally in self.tallies)]), allocate)
        self.empty = np.array([0] * carried + functions.of_nothing(requests), np.int64)
        self.touched, self.deltas, self._allocate = np.zeros(0, np.int32), np.zeros((KEY, 0), np.int64), allocate
        self.trail: list[Longs] = []  # earlier deltas that `items` is to undo; the caller keeps them
        self._emptied: list[Longs] = []

    @property
    def tables(self) -> list[HashTable]:
        return [self.table, *(tally.values for tally in self.tallies)]

    def apply(self, deltas: Longs) -> Iterator[Longs]:
        """Yields the readings for the events before the last. It writes to `deltas`."""
        count = deltas.shape[1]
        self.table.make_room(count)
        for tally in self.tallies:
            if tally.is_distinct or tally.keeps & ORDER:
                tally.values.make_room(count * tally.value_count)
            if tally.keeps & SUMS:
                self.cover_limbs(tally, *limbs_for(*deltas[tally.value : tally.value + 2]))
        if len(self.touched) < len(self.table.rows):
            touched, self.touched = self.touched, self._allocate((len(self.table.rows),), np.int32)
            self.touched[: self.touched_count] = touched[: self.touched_count]
        return self._run(deltas, ends_event=False)

    def end_event(self) -> Iterator[Longs]:
        return self._run(np.zeros((KEY, 0), np.int64), ends_event=True)

    def free_empty(self) -> None:
        """Until this is called, a group keeps its number and its key even without a match."""
        while self._emptied:
            _free_empty(self.table, groups := self._emptied.pop(), len(groups))

    def find(self, keys: Longs) -> Longs:
        """The group of each row's key, or -1."""
        groups = np.empty(len(keys), np.int64)
        _find(self.table, keys, len(keys), groups)
        return groups

    def standings(self, groups: Longs) -> Longs:
        """As they were last read. A number below zero stands for a group without a match."""
        standings, start = np.empty((VALUES + self.value_width, len(groups)), np.int64), self.table.key_width + 1
        standings[UNTIL], standings[IS_LIVE] = _FOR_EVER, (groups >= 0) & (self.table.flags[groups] & LIVE > 0)
        kept = self.table.rows[groups, start + self.carried_width : start + self.carried_width + self.value_width]
        standings[VALUES:] = np.where(standings[IS_LIVE], kept.T, self.empty[:, None])
        return standings

    def items(self, aggregate: int, groups: Longs, until: Longs, sizes: Longs) -> tuple[Longs, Longs]:
        """For an ordered aggregate: how many values these groups had before these events, and so many of the greatest.

        Those come as a row of words and one of tags. The deltas since must be those at hand, or in the trail.
        """
        tally, changes = self.aggregates[aggregate].tally, [np.zeros((0, 5), np.int64)]
        for deltas in [*self.trail, self.deltas[:, : self.next_delta]] if len(groups) else []:
            later = deltas[:, np.searchsorted(deltas[EVENT], until.min()) :]
            if len(places := np.flatnonzero(np.isin(later[_OWNER], groups))):
                starts = range(tally.value, tally.value + 2 * tally.value_count, 2)
                words = [word for start in starts for word in (EVENT, _OWNER, MATCHES, start, start + 1)]
                changes.append(later[:, places][words].T.reshape(-1, 5))
        wanted = np.column_stack([until, groups])
        return functions.items(tally, self.table, wanted, np.ascontiguousarray(np.concatenate(changes)), sizes)

    def cover_limbs(self, tally: Tally, first: int, end: int) -> None:
        width = self.table.width
        tally.sums.cover(self.table, first, end)
        for later in self.tallies if self.table.width > width else ():
            if later.word > tally.word:
                later.move_to(later.word + self.table.width - width)

    def _run(self, deltas: Longs, *, ends_event: bool) -> Iterator[Longs]:
        self.deltas, self.next_delta, (self.delta_width, self.delta_count) = deltas, 0, deltas.shape
        self.delta = np.empty(self.delta_width, np.int64)
        while self.next_delta < self.delta_count or (ends_event and self.touched_count):
            # An odd length keeps the words of a reading in different sets of the processor's cache.
            self.reading_room = min(READINGS_AT_ONCE, self.touched_count + self.delta_count - self.next_delta) | 1
            self.readings = np.empty((STANDINGS + 2 * (VALUES + self.value_width), self.reading_room), np.int64)
            if _apply(self, ends_event) == _OVERFLOW:
                raise OverflowError
            if self.reading_count:
                readings = self.readings[:, : self.reading_count]
                self._emptied.append(readings[GROUP][readings[STANDINGS + IS_LIVE] == 0])
                yield readings
        self.next_delta = 0


@inline
def _take_in(groups: Groups) -> bool:
    table, delta, column, step = groups.table, groups.delta, groups.deltas[groups.next_delta :], groups.delta_count
    for word in range(groups.delta_width):
        delta[word] = column[word * step]
    group, matches = row_for(table, delta[KEY:]), delta[MATCHES]
    row, flags = row_at(table, group), np.int64(table.flags[group])
    if sum_overflows(row[table.key_width], matches):
        return False
    row[table.key_width] += matches
    if not flags & _TOUCHED:
        groups.touched[groups.touched_count] = group
        groups.touched_count += 1
    table.flags[group] = max(flags >> _CAUSE_SHIFT, delta[CAUSE]) << _CAUSE_SHIFT | flags & _FLAGS | _TOUCHED
    for word in range(groups.carried_width if matches > 0 else 0):
        row[table.key_width + 1 + word] = delta[KEY + table.key_width + word]
    for number in range(groups.tally_count if matches else 0):
        tally = groups.tallies[number]
        for value in range(tally.value_count):
            functions.take_value(tally, group, row, delta[tally.value + 2 * value :], matches)
    groups.event, column[_OWNER * step] = delta[EVENT], group
    groups.next_delta += 1
    return True


@routine
def _read(groups: Groups, group: int) -> None:
    table, row, step, flags = groups.table, row_at(groups.table, group), groups.reading_room, groups.table.flags[group]
    reading, is_live, was_live = groups.readings[groups.reading_count :], row[table.key_width] > 0, flags & LIVE > 0
    reading[EVENT * step], reading[CAUSE * step], reading[GROUP * step] = groups.event, flags >> _CAUSE_SHIFT, group
    after, before = reading[STANDINGS * step :], reading[(STANDINGS + VALUES + groups.value_width) * step :]
    after[UNTIL * step], after[IS_LIVE * step] = groups.event + 1, is_live
    before[UNTIL * step], before[IS_LIVE * step] = groups.event, was_live
    carried = row[table.key_width + 1 :]
    values = carried[groups.carried_width :]
    for word in range(groups.value_width):
        before[(VALUES + word) * step] = values[word] if was_live else groups.empty[word]
    for word in range(groups.carried_width):
        values[word] = carried[word]
    for number in range(groups.aggregate_count):
        value = values[groups.carried_width + 2 * number :]
        value[0], value[1] = functions.read(groups.aggregates[number], row)
    for word in range(groups.value_width):
        after[(VALUES + word) * step] = values[word]
    table.flags[group] = IN_USE | UNSAVED | (LIVE if is_live else 0)
    groups.reading_count += 1


@kernel
def _apply(groups: Groups, ends_event: int) -> int:
    """Goes on until the readings fill their room."""
    groups.reading_count = 0
    while True:
        index, count = groups.next_delta, groups.delta_count
        is_over = groups.deltas[EVENT * count + index] != groups.event if index < count else ends_event != 0
        while is_over and groups.touched_count:
            if groups.reading_count == groups.reading_room:
                return 0
            groups.touched_count -= 1
            _read(groups, groups.touched[groups.touched_count])
        if index == count:
            return 0
        if not _take_in(groups):
            return _OVERFLOW


@kernel
def _free_empty(table: HashTable, groups: Longs, count: int) -> None:
    for index in range(count):
        if table.flags[groups[index]] & (IN_USE | LIVE | _TOUCHED) == IN_USE:
            free_row(table, groups[index])


@kernel
def _find(table: HashTable, keys: Longs, count: int, groups: Longs) -> None:
    for index in range(count):
        groups[index] = find_row(table, keys[index * table.key_width :])
