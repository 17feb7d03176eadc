"""The aggregate functions. Each is an entry in FUNCTIONS: what a group must keep for it, and how that is read.

Aggregates of one value share what is kept of it, a *tally*.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mnemonic_engine.expressions.values import FLOAT, INTEGER, MISSING, is_number
from mnemonic_engine.native.intrinsics import bits_of_float, float_from_bits
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Longs, Struct
from mnemonic_engine.primitives.growing import Allocator
from mnemonic_engine.primitives.hash_table import IN_USE, HashTable, free_row, row_at, row_for
from mnemonic_engine.primitives.text_heap import TextSpans

from . import multisets
from .exact_sums import Sums, add_term, read_deviation, read_mean, read_sum
from .multisets import GROUP, MATCHES, NODE_WORDS, PLAIN_WORDS, TAG, WORD

# What a tally keeps beside its count. EXTREMES stands in for ORDER where no value is ever taken out.
SUMS, SQUARES, ORDER, EXTREMES = 1, 2, 4, 8
_COUNT, _SUM, _MEAN, _DEVIATION, _POPULATION_DEVIATION, _ITEM, _BETWEEN_ITEMS, _EXTREME = range(8)
_LARGEST_DENOMINATOR = 2**31 - 1
_CHANGE_WORDS = 5
_EVENT, _GROUP, _START, _END, _LIST_WORDS = range(5)  # of a list that is wanted
NO_VALUE = -1


class Function(NamedTuple):
    reading: int
    needs: int
    fraction: float | None = None


FUNCTIONS = {
    "count": Function(_COUNT, 0),
    "sum": Function(_SUM, SUMS),
    "avg": Function(_MEAN, SUMS),
    "stDev": Function(_DEVIATION, SUMS | SQUARES),
    "stDevP": Function(_POPULATION_DEVIATION, SUMS | SQUARES),
    "min": Function(_ITEM, ORDER, 0.0),
    "max": Function(_ITEM, ORDER, 1.0),
    "percentileDisc": Function(_ITEM, ORDER),
    "percentileCont": Function(_BETWEEN_ITEMS, ORDER),
    "collect": Function(_COUNT, ORDER),  # its items are listed only on demand
}


class Request(NamedTuple):
    """An aggregate that is wanted."""

    function: str
    value: int  # where its word and its tag are in a delta, or NO_VALUE
    is_distinct: bool = False
    fraction: float | None = None
    value_count: int = 1  # a delta may have several values for it, one after the other


class Tally(Struct):
    value: int  # these three as in a Request
    value_count: int
    is_distinct: int
    keeps: int
    word: int  # in a group's row: the count, and then the tree's root or the two extremes
    sums: Sums
    values: HashTable  # see `multisets`; empty unless they are distinct or ordered
    texts: TextSpans
    key: Longs

    def __init__(self, request: Request, keeps: int, word: int, texts: TextSpans, allocate: Allocator) -> None:
        super().__init__(value=request.value, is_distinct=request.is_distinct, keeps=keeps, word=word, texts=texts)
        self.sums = Sums(word + (2 if keeps & ORDER else 5 if keeps & EXTREMES else 1), has_squares=keeps & SQUARES > 0)
        self.values = HashTable(MATCHES, NODE_WORDS if keeps & ORDER else PLAIN_WORDS, allocate)
        self.key, self.value_count = np.zeros(MATCHES, np.int64), request.value_count

    @property
    def end(self) -> int:
        """Of its words."""
        return self.sums.word + (self.sums.width if self.keeps & SUMS else 0)

    def move_to(self, word: int) -> None:
        self.word, self.sums.word = word, self.sums.word + word - self.word


class Aggregate(Struct):
    reading: int
    tally: Tally
    numerator: int  # of the fraction as it was written: 0.07 times 100 is over 7 in floating point
    denominator: int


def plan(
    requests: list[Request], word: int, texts: TextSpans, allocate: Allocator, *, only_grows: bool
) -> tuple[list[Tally], list[Aggregate]]:
    """The tallies take a group's words from `word` on."""
    functions = [FUNCTIONS[request.function] for request in requests]
    ranked = {request.value: request.is_distinct for request in requests if _is_ranked(request)}
    needs, keys = dict[Request, int](), []
    for request, function in zip(requests, functions, strict=True):
        is_distinct, keeps = request.is_distinct, function.needs
        if function.fraction is not None:  # repeats make no difference to it, so any order will do
            is_distinct = ranked.get(request.value, not only_grows)
            keeps = EXTREMES if only_grows and request.value not in ranked else ORDER
        keys.append(key := request._replace(function="", is_distinct=is_distinct, fraction=None))
        needs[key] = needs.get(key, 0) | keeps
    tallies = {}
    for key, keeps in needs.items():
        tallies[key] = Tally(key, keeps, word, texts, allocate)
        word = tallies[key].end
    aggregates = []
    for request, function, key in zip(requests, functions, keys, strict=True):
        share = Fraction(request.fraction or function.fraction or 0).limit_denominator(_LARGEST_DENOMINATOR)
        reading = _EXTREME if function.reading == _ITEM and needs[key] & EXTREMES else function.reading
        aggregates.append(
            Aggregate(reading=reading, tally=tallies[key], numerator=share.numerator, denominator=share.denominator)
        )
    return list(tallies.values()), aggregates


def _is_ranked(request: Request) -> bool:
    return FUNCTIONS[request.function][1:] == (ORDER, None)


def gives_an_item(function: str) -> bool:
    """Whether its result is one of its values."""
    return FUNCTIONS[function].reading == _ITEM


def of_nothing(requests: list[Request]) -> list[int]:
    """The word and the tag of each aggregate of no values."""
    is_zero = (FUNCTIONS[request.function].reading in (_COUNT, _SUM) for request in requests)
    return [word for zero in is_zero for word in (0, INTEGER if zero else MISSING)]


def items(tally: Tally, groups: HashTable, wanted: Longs, changes: Longs, sizes: Longs) -> tuple[Longs, Longs]:
    """The greatest values of some groups, as they were before some of the latest changes.

    A wanted list is an event and a group, and takes `sizes` items. A change is its event, a group, the matches that it
    added, a word and a tag; they are in order. Returns how many values each group had, and the items' words and tags.
    """
    tally.values.make_room(len(changes))
    order, ends = np.argsort(wanted[:, 0]), np.cumsum(sizes)
    lists, found = np.column_stack([wanted, ends - sizes, ends])[order], np.empty((2, sizes.sum()), np.int64)
    _list_items(tally, groups, lists, len(lists), changes, len(changes), found[0], found[1])
    counts = np.empty(len(lists), np.int64)
    counts[order] = lists[:, _END]
    return counts, found


@routine
def _count_value(tally: Tally, group: int, row: Longs, value: Longs, matches: int) -> int:
    """Changes the group's multiset alone. Returns the change in the number of values that the tally counts."""
    table, key = tally.values, tally.key
    key[GROUP], key[WORD], key[TAG] = group, value[0], value[1]
    number = row_for(table, key)
    entry = row_at(table, number)
    is_new, entry[MATCHES] = entry[MATCHES] == 0, entry[MATCHES] + matches
    change = int(is_new) - int(entry[MATCHES] == 0) if tally.is_distinct else matches
    if tally.keeps & ORDER and change:
        if is_new:
            multisets.link(table, tally.texts, row[tally.word + 1 :], number + 1, change)
        else:
            multisets.reweigh(table, number + 1, change)
        if entry[MATCHES] == 0:
            multisets.unlink(table, row[tally.word + 1 :], number + 1)
    if entry[MATCHES] == 0:
        free_row(table, number)
    return change


@inline
def take_value(tally: Tally, group: int, row: Longs, value: Longs, matches: int) -> None:
    """`matches` is not zero."""
    own = row[tally.word :]
    if tally.value != NO_VALUE and value[1] == MISSING:
        return
    if tally.is_distinct or tally.keeps & ORDER:
        matches = _count_value(tally, group, row, value, matches)
    if tally.keeps & EXTREMES:
        if not own[0] or multisets.precedes(tally.texts, value, own[1:]):
            own[1], own[2] = value[0], value[1]
        if not own[0] or multisets.precedes(tally.texts, own[3:], value):
            own[3], own[4] = value[0], value[1]
    if tally.keeps & SUMS and matches and is_number(value[1]):
        add_term(tally.sums, row, value[0], value[1], matches)
    own[0] += matches


@inline
def _share(aggregate: Aggregate, count: int) -> tuple[int, int]:
    """Its fraction of `count`: the whole part, and the rest in units of the denominator."""
    whole, rest = divmod(count % aggregate.denominator * aggregate.numerator, aggregate.denominator)
    return count // aggregate.denominator * aggregate.numerator + whole, rest


@inline
def _item(tally: Tally, row: Longs, rank: int) -> Longs:
    return multisets.row_of(tally.values, multisets.node_at(tally.values, row[tally.word + 1], rank))[WORD:]


@inline
def _as_float(value: Longs) -> float:
    return float_from_bits(value[0]) if value[1] == FLOAT else float(value[0])


@routine
def _between_items(aggregate: Aggregate, row: Longs, count: int) -> tuple[int, int]:
    rank, rest = _share(aggregate, count - 1)
    number = _as_float(_item(aggregate.tally, row, rank))
    higher = _as_float(_item(aggregate.tally, row, rank + 1)) if rest else number
    if higher != number:
        weighted = (number * (aggregate.denominator - rest) + higher * rest) / aggregate.denominator
        share = rest / aggregate.denominator  # rounds once more, but cannot overflow
        number = weighted if abs(weighted) < np.inf else number * (1 - share) + higher * share
    return (bits_of_float(number), FLOAT) if number == number else (0, MISSING)


@routine
def read(aggregate: Aggregate, row: Longs) -> tuple[int, int]:
    """A word and a tag."""
    tally, reading = aggregate.tally, aggregate.reading
    count = row[tally.word]
    if reading == _COUNT:
        return count, INTEGER
    if reading == _SUM:
        return read_sum(tally.sums, row)
    if count == 0:
        return 0, MISSING
    if reading == _MEAN:
        return read_mean(tally.sums, row, count)
    if reading in (_DEVIATION, _POPULATION_DEVIATION):
        return read_deviation(tally.sums, row, count, count - (reading == _DEVIATION))
    if reading == _BETWEEN_ITEMS:
        return _between_items(aggregate, row, count)
    if reading == _EXTREME:
        value = row[tally.word + 1 + 2 * aggregate.numerator :]
    else:
        whole, rest = _share(aggregate, count)
        value = _item(tally, row, max(0, whole - (rest == 0)))
    return value[0], value[1]


@kernel
def relink(tally: Tally, groups: HashTable) -> None:
    """Builds the trees of values that have been loaded."""
    table = tally.values
    for group in range(groups.count):
        row_at(groups, group)[tally.word + 1] = 0
    for number in range(table.count):
        if table.flags[number] & IN_USE:
            entry = row_at(table, number)
            root = row_at(groups, entry[GROUP])[tally.word + 1 :]
            multisets.link(table, tally.texts, root, number + 1, 1 if tally.is_distinct else entry[MATCHES])


@inline
def _recount(tally: Tally, groups: HashTable, change: Longs, sign: int) -> None:
    group, matches, value = change[1], change[2], change[3:]
    if matches and value[1] != MISSING:
        _count_value(tally, group, row_at(groups, group), value, sign * matches)


@kernel
def _list_items(
    tally: Tally, groups: HashTable, lists: Longs, count: int, changes: Longs, made: int, words: Longs, tags: Longs
) -> None:
    """Undoes the changes from the last, fills each list on the way, and makes the changes again.

    A list's end is replaced by the number of its group's values.
    """
    left, table = made, tally.values
    for index in range(count - 1, -1, -1):
        wanted = lists[_LIST_WORDS * index :]
        while left and changes[_CHANGE_WORDS * (left - 1)] >= wanted[_EVENT]:
            left -= 1
            _recount(tally, groups, changes[_CHANGE_WORDS * left :], -1)
        root, place = row_at(groups, wanted[_GROUP])[tally.word + 1], wanted[_END]
        wanted[_END] = multisets.weight_of(table, root)
        node = multisets.node_at(table, root, wanted[_END] - 1) if root else 0
        while node and place > wanted[_START]:
            entry = multisets.row_of(table, node)
            for _ in range(1 if tally.is_distinct else min(entry[MATCHES], place - wanted[_START])):
                place -= 1
                words[place], tags[place] = entry[WORD], entry[TAG]
            node = multisets.preceding(table, node)
    for index in range(left, made):
        _recount(tally, groups, changes[_CHANGE_WORDS * index :], 1)
