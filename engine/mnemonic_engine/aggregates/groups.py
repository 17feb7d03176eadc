"""The groups of a query: for each key, how many matches support it, and its aggregates.

Deltas come in the order of their events. When an event is over, each group that it touched is read, the caller tests
the readings against the pattern's conditions, and `update_shown` says which rows thereby come or go.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mnemonic_engine.expressions.values import FLOAT, INTEGER, MISSING
from mnemonic_engine.native.intrinsics import sum_overflows
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Bytes, Ints, Longs, Struct
from mnemonic_engine.primitives.hash_table import UNSAVED, Allocator, HashTable, free_row, row_at, row_for
from mnemonic_engine.primitives.packing import hash_bytes

from .exact_sums import INTEGER_LIMBS, LIMBS, add_term, limbs_for, read_sum

COUNT, COUNT_DISTINCT, SUM = range(3)
# An aggregate: its function, where its value is in a delta and how long, its word in a group's row, a sum's limbs.
FUNCTION, VALUE, VALUE_WORDS, WORD, FIRST_LIMB, END_LIMB, AGGREGATE_WORDS = range(7)
# A delta: its event, the matches that it adds or (below zero) removes, then the key and the aggregates' values.
# A value ends with a tag. An event is doubled, and one more if it is a deletion.
EVENT, MATCHES, KEY = range(3)
# A reading: the event, the group, its matches, its flags, then a word and a tag for each aggregate.
GROUP, MATCHES_READ, FLAGS_READ, AGGREGATES_READ = range(1, 5)
# A group's flags: the event under way has touched it; has taken a match from it; its row is in the result.
TOUCHED, HAS_LOST, SHOWN = 4, 8, 16
NO_EVENT = -2
READINGS_AT_ONCE = 1 << 15
_OVERFLOW = -1


class Groups(Struct):
    table: HashTable  # a row is the key, the matches, and the aggregates' words
    aggregates: Longs
    aggregate_count: int
    supports: Sequence[HashTable]  # by aggregate: for `count(DISTINCT ...)`, the matches by group and value
    event: int  # under way
    touched: Ints
    touched_count: int
    readings: Longs
    reading_count: int
    scratch: Longs

    def __init__(self, key_width: int, aggregates: Sequence[tuple[int, int]], allocate: Allocator) -> None:
        """Each aggregate is given as its function, and the words of its value."""
        rows, value, word = [], KEY + key_width, key_width + 1
        for function, words in aggregates:
            rows.append([function, value, words, word, *INTEGER_LIMBS])
            value, word = value + words, word + (LIMBS + INTEGER_LIMBS[1] if function == SUM else 1)
        super().__init__(table=HashTable(key_width, word, allocate), aggregate_count=len(rows), event=NO_EVENT)
        self.aggregates = np.array(rows, np.int64).reshape(-1, AGGREGATE_WORDS)
        self.supports = [HashTable(1 + words, 2 + words, allocate) for _, words in aggregates]
        self.scratch, self.touched, self._allocate = np.zeros(128 + value, np.int64), np.zeros(0, np.int32), allocate

    @property
    def tables(self) -> list[HashTable]:
        return [self.table, *self.supports]

    def apply(self, deltas: Longs) -> Iterator[Longs]:
        """Yields the readings for the events before the last. Test each piece before asking for the next."""
        self.table.make_room(len(deltas))
        for number, (function, value) in enumerate(self.aggregates[:, [FUNCTION, VALUE]].tolist()):
            if function == COUNT_DISTINCT:
                self.supports[number].make_room(len(deltas))
            elif function == SUM:
                self._cover_limbs(number, *limbs_for(deltas[:, value], deltas[:, value + 1]))
        if len(self.touched) < len(self.table.rows):
            self.touch(self.touched[: self.touched_count])
        return self._run(deltas, ends_event=False)

    def end_event(self) -> Iterator[Longs]:
        return self._run(np.zeros((0, KEY), np.int64), ends_event=True)

    def touch(self, groups: Ints | Longs) -> None:
        """Makes these the groups that the event under way has touched."""
        self.touched, self.touched_count = self._allocate((len(self.table.rows),), np.int32), len(groups)
        self.touched[: len(groups)] = groups
        self.table.flags[groups] |= TOUCHED

    def update_shown(self, readings: Longs, passes: Bytes) -> Longs:
        """For each reading, 1 if its row is added, -1 if it is removed, else 0. Frees the groups that have no match."""
        changes = np.empty(len(readings), np.int64)
        _update_shown(self.table, readings, readings.shape[1], len(readings), passes, changes)
        return changes

    def read(self, groups: Longs) -> Longs:
        """Readings that leave the groups as they are, and lack their flags."""
        self.readings = np.empty((len(groups), AGGREGATES_READ + 2 * self.aggregate_count), np.int64)
        _read_all(self, groups, len(groups))
        self.readings[:, FLAGS_READ] = 0
        return self.readings

    def _run(self, deltas: Longs, *, ends_event: bool) -> Iterator[Longs]:
        done = 0
        while done < len(deltas) or (ends_event and self.touched_count):
            room = min(READINGS_AT_ONCE, self.touched_count + len(deltas) - done)
            self.readings = np.empty((room, AGGREGATES_READ + 2 * self.aggregate_count), np.int64)
            done = _apply(self, deltas, deltas.shape[1], done, len(deltas), ends_event, room)
            if done == _OVERFLOW:
                raise OverflowError
            if self.reading_count:
                yield self.readings[: self.reading_count]

    def _cover_limbs(self, number: int, first: int, end: int) -> None:
        aggregate = self.aggregates[number]
        word, below, above = aggregate[WORD], max(0, aggregate[FIRST_LIMB] - first), max(0, end - aggregate[END_LIMB])
        if below or above:
            top = word + LIMBS + aggregate[END_LIMB] - aggregate[FIRST_LIMB] - 1
            self.table.widen(top + 1, above)
            for limb in range(top, top + above):  # the sign moves up
                column = self.table.rows[: self.table.count, limb]
                self.table.rows[: self.table.count, limb + 1], column[:] = column >> 32, column & 0xFFFFFFFF
            self.table.widen(word + LIMBS, below)
            aggregate[FIRST_LIMB], aggregate[END_LIMB] = aggregate[FIRST_LIMB] - below, aggregate[END_LIMB] + above
            self.aggregates[number + 1 :, WORD] += below + above


@inline
def _support(groups: Groups, supports: HashTable, group: int, value: Longs, matches: int) -> int:
    """Returns the change in the number of the group's values."""
    key = groups.scratch
    key[0] = group
    for word in range(1, supports.key_width):
        key[word] = value[word - 1]
    number = row_for(supports, key)
    count = row_at(supports, number)[supports.key_width :]
    count[0] += matches
    if count[0] == 0:
        free_row(supports, number)
        return -1
    return int(count[0] == matches)


@inline
def _take_in(groups: Groups, delta: Longs) -> bool:
    table, matches = groups.table, delta[MATCHES]
    group = row_for(table, delta[KEY:])
    row = row_at(table, group)
    if sum_overflows(row[table.key_width], matches):
        return False
    row[table.key_width] += matches
    if not table.flags[group] & TOUCHED:
        groups.touched[groups.touched_count] = group
        groups.touched_count += 1
    table.flags[group] |= TOUCHED | (HAS_LOST if matches < 0 else 0)
    for number in range(groups.aggregate_count):
        aggregate = groups.aggregates[number * AGGREGATE_WORDS :]
        value, total = delta[aggregate[VALUE] :], row[aggregate[WORD] :]
        tag = value[aggregate[VALUE_WORDS] - 1] if aggregate[VALUE_WORDS] else INTEGER
        if aggregate[FUNCTION] == SUM:
            if tag in (INTEGER, FLOAT):
                add_term(total, aggregate[FIRST_LIMB], aggregate[END_LIMB], value[0], tag, matches)
        elif tag != MISSING:
            is_plain = aggregate[FUNCTION] == COUNT
            total[0] += matches if is_plain else _support(groups, groups.supports[number], group, value, matches)
    return True


@routine
def _read(groups: Groups, group: int) -> None:
    table, row = groups.table, row_at(groups.table, group)
    reading = groups.readings[groups.reading_count * (AGGREGATES_READ + 2 * groups.aggregate_count) :]
    reading[EVENT], reading[GROUP] = groups.event, group
    reading[MATCHES_READ], reading[FLAGS_READ] = row[table.key_width], table.flags[group]
    for number in range(groups.aggregate_count):
        aggregate, value = groups.aggregates[number * AGGREGATE_WORDS :], reading[AGGREGATES_READ + 2 * number :]
        total = row[aggregate[WORD] :]
        if aggregate[FUNCTION] == SUM:
            value[0], value[1] = read_sum(total, aggregate[FIRST_LIMB], aggregate[END_LIMB], groups.scratch)
        else:
            value[0], value[1] = total[0], INTEGER
    groups.reading_count += 1


@kernel
def _read_all(groups: Groups, numbers: Longs, count: int) -> None:
    groups.reading_count = 0
    for index in range(count):
        _read(groups, numbers[index])


@kernel
def _apply(groups: Groups, deltas: Longs, width: int, index: int, count: int, ends_event: int, room: int) -> int:
    """Goes on from delta `index` until the readings fill their room, and returns how far it came."""
    groups.reading_count = 0
    while True:
        is_over = deltas[index * width + EVENT] != groups.event if index < count else ends_event != 0
        while is_over and groups.touched_count:
            if groups.reading_count == room:
                return index
            groups.touched_count -= 1
            group, flags = groups.touched[groups.touched_count], groups.table.flags
            _read(groups, group)
            flags[group] = flags[group] & ~(TOUCHED | HAS_LOST) | UNSAVED
        if index == count:
            return index
        groups.event = deltas[index * width + EVENT]
        if not _take_in(groups, deltas[index * width :]):
            return _OVERFLOW
        index += 1


@kernel
def _update_shown(table: HashTable, readings: Longs, width: int, count: int, passes: Bytes, changes: Longs) -> None:
    for index in range(count):
        group = readings[index * width + GROUP]
        is_shown = passes[index] != 0 and readings[index * width + MATCHES_READ] > 0
        changes[index] = int(is_shown) - int(table.flags[group] & SHOWN != 0)
        table.flags[group] = table.flags[group] & ~SHOWN | (SHOWN if is_shown else 0)
    for index in range(count):
        group = readings[index * width + GROUP]
        is_spare = table.flags[group] != UNSAVED and not table.flags[group] & TOUCHED
        if is_spare and row_at(table, group)[table.key_width] == 0:
            free_row(table, group)


@kernel
def hash_texts(offsets: Longs, data: Bytes, count: int, digests: Longs) -> None:
    for index in range(count):
        digests[index] = hash_bytes(data[offsets[index] :], offsets[index + 1] - offsets[index])
