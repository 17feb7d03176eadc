"""The formats of the research on subgraph matching: `.graph` files and LSBench streams."""

import re
from collections.abc import Iterator
from itertools import pairwise, starmap

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..model.arrays import filled, mask, matches, only
from ..model.chunk import Op
from ..model.rows import BadRow, Mask, ParsedRows, Rows
from ..text.csv import split
from ..text.dialect import COMMENT, WHITESPACE, Dialect
from ..text.line_blocks import Text
from ..values.names import read_labels, read_names

_DECLARATION, _IGNORED = -1, -2
# A line's first word: what it does, how it is written, and the fewest and most words that it has.
_LINES = {
    "v": (_DECLARATION, "v id label [degree]", 2, 4),
    "e": (Op.INSERT, "e u v [label]", 3, 4),
    "-e": (Op.DELETE_EITHER_WAY, "-e u v [label]", 3, 4),
    "-v": (Op.DELETE_VERTEX, "-v id", 2, 4),
    "t": (_IGNORED, "t ...", 1, 2**31),
}
_OPS, _FORMS, _FEWEST, _MOST = (np.array(column) for column in zip(*_LINES.values(), strict=True))
_GRAPH_LINE = re.compile(r"\s*(t(\s+#)?(\s+-?\d+)*|-?v(\s+\S+){1,3}|-?e(\s+\S+){2,3})\s*")


def looks_like_graph(lines: list[str]) -> bool:
    """An edge list may have vertices called e and v too, but it does not start all its lines with them."""
    fitting = [line for line in lines if _GRAPH_LINE.fullmatch(line)]
    numbered = any(re.match(r"\s*\S+\s+[#\d]", line) for line in fitting)
    return len(fitting) >= 0.7 * len(lines) and (numbered or len({line.split()[0] for line in fitting}) > 1)


class Graph:
    stateless = True
    csv_separator = None

    def batches(self, text: Text) -> Iterator[ParsedRows]:
        lines = pc.ascii_trim_whitespace(text.lines)
        words = pc.ascii_split_whitespace(lines)
        counts = filled(pc.list_value_length(words))
        kinds = filled(pc.index_in(pc.list_element(words, 0), pa.array(_LINES)).fill_null(-1))
        good = (kinds >= 0) & (_FEWEST[kinds] <= counts) & (counts <= _MOST[kinds])
        bad = ~good
        bad[~good] = ~matches(lines.filter(~good), f"|{COMMENT}")
        ops = np.where(good, _OPS[kinds], _IGNORED).astype(np.int8)
        second, third, fourth = (_word(words, counts, place) for place in (1, 2, 3))
        has_dst = ops != Op.DELETE_VERTEX
        dst, label = third if has_dst.all() else pc.if_else(pa.array(has_dst), third, second), only(fourth, has_dst)
        numbers, vertices = text.numbers, pa.table({"name": second, "label": third})
        edges = {"src": second, "dst": dst, "label": label}
        for part in _parts(ops, bad):
            is_edge, is_vertex = ops[part] >= 0, ops[part] == _DECLARATION
            faults = list(map(_fault, numbers[part][bad[part]].tolist(), kinds[part][bad[part]]))
            yield Rows({}, numbers[part][is_edge], text.first + part.stop - 1, faults).batch(
                **{
                    name: cells[part] if is_edge.all() else cells[part].filter(is_edge) for name, cells in edges.items()
                },
                op=ops[part][is_edge],
                vertices=vertices[part].filter(is_vertex) if is_vertex.any() else None,
                vertex_lines=numbers[part][is_vertex],
            )


def _parts(ops: NDArray[np.int8], bad: Mask) -> Iterator[slice]:
    """A chunk declares its vertices first, so each run of v lines starts one."""
    events = np.flatnonzero(bad | (ops != _IGNORED))
    declares = ops[events] == _DECLARATION
    return starmap(slice, pairwise([0, *events[1:][declares[1:] & ~declares[:-1]].tolist(), len(ops)]))


def _word(words: pa.Array, counts: NDArray[np.int32], place: int) -> pa.Array:
    return words.values.take(pa.array(filled(words.offsets)[:-1] + place, mask=counts <= place))


def _fault(line: int, kind: int) -> BadRow:
    if kind < 0:
        return BadRow(line, "is not a line of a graph file, which starts with t, v, e, -e or -v")
    return BadRow(line, f"has too few or too many words: write it as {_FORMS[kind]}")


class LSBench:
    stateless = True
    csv_separator = None
    _DIALECT = Dialect(WHITESPACE, ("src", "dst", "label"), quoting=False)

    def batches(self, text: Text) -> Iterator[ParsedRows]:
        rows = split(text, self._DIALECT, {})
        if not len(rows):
            yield rows.no_edges()
            return
        src, dst = (read_names(rows, end) for end in ("src", "dst"))
        from_negated, to_negated = (mask(pc.starts_with(names, "-")) for names in (src, dst))
        # A program that negates 0 writes 0.
        agree = (from_negated == to_negated) | mask(pc.equal(src, "0")) | mask(pc.equal(dst, "0"))
        cause = "is negated but the other end is not: negate both for a deletion"
        rows.refuse("src", from_negated & ~agree, cause)
        rows.refuse("dst", to_negated & ~agree, cause)
        op = np.where(from_negated | to_negated, Op.DELETE, Op.INSERT).astype(np.int8)
        src, dst = (pc.ascii_ltrim(names, "-") for names in (src, dst))
        yield rows.batch(src=src, dst=dst, label=read_labels(rows, "label"), op=op)
