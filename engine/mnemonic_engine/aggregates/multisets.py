"""For each group, its different values and how many matches have each. One hash table holds all groups' values.

Where their order matters, a group's rows are also a treap: a search tree by value and a heap by a hash of the row's
number, which keeps it shallow. Each node knows the weight of its subtree, so the n-th value is found from the root.
The links follow from the rest of the rows, and are not saved.
"""

from mnemonic_engine.expressions.values import FLOAT, LESS, TAG_BITS, TEXT, compare
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.hash_table import HashTable
from mnemonic_engine.primitives.packing import mix
from mnemonic_engine.primitives.text_heap import TextSpans, text_at

# A row. Its key ends before MATCHES. A node is one more than its row's number, and zero is none.
GROUP, WORD, TAG, MATCHES, LEFT, RIGHT, PARENT, WEIGHT, NODE_WORDS = range(9)
PLAIN_WORDS = LEFT


@inline
def row_of(table: HashTable, node: int) -> Longs:
    return table.rows[(node - 1) * NODE_WORDS :]


@inline
def weight_of(table: HashTable, node: int) -> int:
    return int(row_of(table, node)[WEIGHT]) if node else 0


@inline
def _priority(node: int) -> int:
    return mix(mix(0, node), 1)


@inline
def _readable(texts: TextSpans, word: int, tag: int) -> tuple[int, int]:
    if tag != TEXT:
        return word, tag
    start, size = text_at(texts, word)
    return start, size << TAG_BITS | TEXT


@inline
def precedes(texts: TextSpans, one: Longs, other: Longs) -> bool:
    """Each value is a word and a tag. A text's word is its number."""
    if one[1] == other[1] and one[1] not in (FLOAT, TEXT):
        return bool(one[0] < other[0])
    left, left_tag = _readable(texts, one[0], one[1])
    right, right_tag = _readable(texts, other[0], other[1])
    return compare(left, left_tag, right, right_tag) == LESS


@inline
def _link_to(table: HashTable, root: Longs, node: int) -> Longs:
    """The word that names the node: its parent's, or the root."""
    parent = row_of(table, node)[PARENT]
    if not parent:
        return root
    row = row_of(table, parent)
    return row[LEFT if row[LEFT] == node else RIGHT :]


@routine
def _lift(table: HashTable, root: Longs, node: int) -> None:
    """Rotates a node into its parent's place."""
    row = row_of(table, node)
    parent, above = row[PARENT], row_of(table, row[PARENT])
    side = LEFT if above[LEFT] == node else RIGHT
    inner = row[LEFT + RIGHT - side]
    _link_to(table, root, parent)[0] = node
    row[PARENT], row[LEFT + RIGHT - side] = above[PARENT], parent
    above[PARENT], above[side] = node, inner
    if inner:
        row_of(table, inner)[PARENT] = parent
    row[WEIGHT], above[WEIGHT] = above[WEIGHT], above[WEIGHT] - row[WEIGHT] + weight_of(table, inner)


@routine
def link(table: HashTable, texts: TextSpans, root: Longs, node: int, weight: int) -> None:
    """Puts a new row into the tree whose top node is `root[0]`."""
    row, place, parent = row_of(table, node), root, 0
    while place[0]:
        parent, above = place[0], row_of(table, place[0])
        above[WEIGHT] += weight
        place = above[LEFT if precedes(texts, row[WORD:], above[WORD:]) else RIGHT :]
    place[0], row[PARENT], row[WEIGHT] = node, parent, weight
    while row[PARENT] and _priority(node) > _priority(row[PARENT]):
        _lift(table, root, node)


@routine
def reweigh(table: HashTable, node: int, change: int) -> None:
    while node:
        row = row_of(table, node)
        row[WEIGHT] += change
        node = row[PARENT]


@routine
def unlink(table: HashTable, root: Longs, node: int) -> None:
    """Takes out a node that has no weight of its own left."""
    row = row_of(table, node)
    while row[LEFT] and row[RIGHT]:
        _lift(table, root, row[LEFT] if _priority(row[LEFT]) > _priority(row[RIGHT]) else row[RIGHT])
    child = row[LEFT] | row[RIGHT]
    _link_to(table, root, node)[0] = child
    if child:
        row_of(table, child)[PARENT] = row[PARENT]


@routine
def node_at(table: HashTable, node: int, rank: int) -> int:
    """The node in a tree whose value has this rank, from 0, if each value is repeated by its weight."""
    while True:
        row = row_of(table, node)
        if rank < weight_of(table, row[LEFT]):
            node = row[LEFT]
            continue
        rank -= row[WEIGHT] - weight_of(table, row[RIGHT])
        if rank < 0:
            return node
        node = row[RIGHT]


@routine
def preceding(table: HashTable, node: int) -> int:
    """The node with the next smaller value, or none."""
    child, parent = row_of(table, node)[LEFT], row_of(table, node)[PARENT]
    if child:
        while child:
            node, child = child, row_of(table, child)[RIGHT]
        return node
    while parent and row_of(table, parent)[LEFT] == node:
        node, parent = parent, row_of(table, parent)[PARENT]
    return int(parent)
