"""Keeps what the search has worked out about a hub's list, so that the seeds which meet the hub share that work.

An index is made only once going through its list has cost several times as much. It begins with a copy of the list,
since the cursor may drop its own. What follows is its maker's affair: see `hub_lists` and `count_hub_leaves`.
A list that is too long for the cursor to keep is indexed too. Its index then overflows into a file.
"""

from mnemonic_engine.index.cursor import NEIGHBOUR_COUNT, entry_count, gather, list_size, list_words
from mnemonic_engine.index.records import LOW_HALF
from mnemonic_engine.index.tiers import ANY
from mnemonic_engine.native.jit import routine
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.buffer import reserve, words
from mnemonic_engine.primitives.packing import mix
from mnemonic_engine.primitives.sorting import HISTOGRAM_WORDS, copy_words

from .state import INDEX_CELL_WORDS, INDEX_CELLS, Search

_KIND, _ANCHOR, _NEIGHBOUR, _PERIOD, _EPOCH, _SPENT, OFFSET = range(7)  # a cell
UNMADE, USELESS = -1, -2  # in place of an offset
BY_VALUE, BY_TIME, VIABLE = range(3)
_SPARE_WORDS = 9  # for each entry, to sort with
_LARGE_INDEXES = 3  # so many have room, however long their lists are
_DEARER_IF_TOO_LONG = 8  # going through such a list looks each neighbour's edges up anew


@routine
def index_cell(search: Search, kind: int, number: int, anchor: int, neighbour: int) -> Longs:
    """The cell for one index of a vertex's list. It takes the place of any other index that has the same hash."""
    kind, period = number << 2 | kind, search.cursor.period
    place = mix(kind << 32 | anchor, neighbour << 20 ^ period << 40) & (INDEX_CELLS - 1)
    cell = search.index_cells[place * INDEX_CELL_WORDS :]
    is_same_list = cell[_ANCHOR] == anchor and cell[_NEIGHBOUR] == neighbour and cell[_PERIOD] == period
    if not (is_same_list and cell[_KIND] == kind and cell[_EPOCH] == search.index_epoch):
        cell[_KIND], cell[_ANCHOR], cell[_NEIGHBOUR], cell[_PERIOD] = kind, anchor, neighbour, period
        cell[_EPOCH], cell[_SPENT], cell[OFFSET] = search.index_epoch, 0, UNMADE
    return cell


@routine
def begin_index(search: Search, cell: Longs, half_edge: int, spent: int, cost: int) -> bool:
    """Returns True once as much has been spent without the index as it costs.

    The list is then copied, with room to sort behind it. The maker adds what it keeps to the words in use.
    """
    if cell[OFFSET] != UNMADE:
        return False
    is_too_long = cell[_NEIGHBOUR] == ANY and list_size(search.cursor, half_edge, cell[_ANCHOR]) > search.cursor.longest
    cell[_SPENT] += spent * (_DEARER_IF_TOO_LONG if is_too_long else 1)
    if cell[_SPENT] <= cost and search.hub:
        return False
    edges, indexes = gather(search.cursor, half_edge, cell[_ANCHOR], cell[_NEIGHBOUR]), search.indexes
    needed = 2 * list_words(edges) + _SPARE_WORDS * entry_count(edges) + HISTOGRAM_WORDS
    cell[OFFSET] = USELESS
    if not edges[NEIGHBOUR_COUNT] or list_words(edges) > LOW_HALF:
        return False
    if indexes.used + needed > max(indexes.limit, indexes.capacity, _LARGE_INDEXES * needed):
        search.index_epoch += 1
        cell[_EPOCH], indexes.used = search.index_epoch, 0
    if not reserve(indexes, needed):
        return False
    cell[OFFSET] = indexes.used
    copy_words(words(indexes)[indexes.used :], edges, list_words(edges))
    search.work += needed
    search.indexes_made[cell[_KIND] & 3] += 1
    return True
