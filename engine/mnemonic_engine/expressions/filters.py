"""Sets the filter masks of records: a bit for each filter that the edge passes.

The filters' conditions form a trie, so a test that several filters share runs once, and each test sees only the edges
that passed those above it.
"""

import numpy as np

from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Ints, Longs, Struct
from mnemonic_engine.primitives.buffer import raise_if_refused
from mnemonic_engine.primitives.pager import is_paging, page_in

from .programs import BY_PRESENCE, Interpreter, holds
from .values import MISSING

# The subjects of a filter's conditions.
EDGE, SRC, DST = range(3)
# A node of the trie. Nodes are listed depth first.
(
    DEPTH,
    START,  # of its condition in the program, or NOTHING for the root
    BIT,  # of a filter that ends here, or NOTHING
    AFTER,  # the first node that is not below it
    COLUMN,  # or NOTHING. Where this column has the tag TAG, the condition is that its word is from LOW to HIGH.
    SUBJECT,
    TAG,
    LOW,
    HIGH,
    NODE_WORDS,
) = range(10)
NOTHING = -1
_TILE = 2048  # edges tested together, so that their columns stay in the processor's cache


class _Edges(Struct):
    count: int
    src: Longs
    dst: Longs
    masks: Longs
    width: int  # from one edge's mask to the next


def set_masks(interpreter: Interpreter, nodes: Longs, matrix: Longs, first_word: int, src: Longs, dst: Longs) -> None:
    """Each edge has a line of the matrix, in which its filter mask starts at `first_word`."""
    edges = _Edges(count=len(matrix), src=src, dst=dst, masks=matrix.ravel()[first_word:], width=matrix.shape[1])
    depths = int(nodes[:, DEPTH].max()) + 2
    _set_masks(interpreter, nodes, len(nodes), edges, np.empty(depths * _TILE, np.int32), np.empty(depths, np.int64))
    raise_if_refused(interpreter.joined)


@inline
def _keep_passing(interpreter: Interpreter, node: Longs, edges: _Edges, given: Ints, count: int, passed: Ints) -> int:
    kept = 0
    if node[COLUMN] != NOTHING:
        column = interpreter.program.columns[node[COLUMN]]
        if column.tag == MISSING:
            return 0
        if column.tag == node[TAG]:
            values, present, has_nulls = column.values, column.present, column.nulls == BY_PRESENCE
            low, high = node[LOW], node[HIGH]
            is_of_edge, ends = node[SUBJECT] == EDGE, edges.src if node[SUBJECT] == SRC else edges.dst
            for index in range(count if is_paging(column.pager) else 0):  # only columns of vertices do
                page_in(column.pager, ends[given[index]])
            for index in range(count):
                edge = given[index]
                row = edge if is_of_edge else ends[edge]
                passed[kept] = edge
                kept += (low <= values[row]) & (values[row] <= high) & (not has_nulls or present[row] != 0)
            return kept
    subjects = interpreter.subjects
    for index in range(count):
        edge = given[index]
        subjects[EDGE], subjects[SRC], subjects[DST] = edge, edges.src[edge], edges.dst[edge]
        passed[kept] = edge
        kept += node[START] == NOTHING or holds(interpreter, node[START])
    return kept


@kernel
def _set_masks(
    interpreter: Interpreter, nodes: Longs, node_count: int, edges: _Edges, lists: Ints, sizes: Longs
) -> None:
    masks, width = edges.masks, edges.width
    for first in range(0, edges.count, _TILE):
        sizes[0] = min(_TILE, edges.count - first)
        for index in range(sizes[0]):
            lists[index] = first + index
        number = 0
        while number < node_count:
            node = nodes[number * NODE_WORDS :]
            depth = node[DEPTH]
            passed = lists[depth * _TILE :]
            if depth:
                above = lists[(depth - 1) * _TILE :]
                sizes[depth] = _keep_passing(interpreter, node, edges, above, sizes[depth - 1], passed)
            if node[BIT] != NOTHING:
                word, bit = node[BIT] >> 6, 1 << (node[BIT] & 63)
                for index in range(sizes[depth]):
                    masks[passed[index] * width + word] |= bit
            number = number + 1 if sizes[depth] else node[AFTER]
