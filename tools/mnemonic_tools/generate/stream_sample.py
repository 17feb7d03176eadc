"""The start of a stream as a graph in memory, to draw queries from."""

from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mnemonic_store import InputError
from mnemonic_store._base.units import SECOND
from mnemonic_store._inputs.model.chunk import Chunk, Op

SAMPLE_EVENTS = 1_000_000


class Kind(NamedTuple):
    """What a query says of an edge."""

    label: str | None
    values: tuple[Any, ...]  # one for each of the sample's attributes


class Sample:
    """Edges that are all live after the stream's first events, so that any subgraph of them is a match."""

    def __init__(self, chunks: Iterable[Chunk], attributes: Sequence[str]) -> None:
        self.attributes = attributes
        self._vertices: dict[object, int] = {}
        self._kinds: dict[Kind, int] = {}
        self._labels: dict[int, str] = {}
        self._offered: set[str] = set()
        events = np.concatenate([np.empty((5, 0), np.int64), *self._read(chunks)], axis=1)
        self._refuse_unknown_attributes()
        self.src, self.dst, self.kind, self.time = events[:4, self._surviving(events)]
        if not len(self.src):
            raise InputError("the stream has no lasting edge between two vertices: draw queries from one that has")
        self.kinds = list(self._kinds)
        ends = np.concatenate([self.src, self.dst])
        self._incident = np.argsort(ends, kind="stable") % len(self.src)
        self._offsets = np.concatenate([[0], np.bincount(ends).cumsum()])

    def edges_at(self, vertex: int) -> NDArray[np.int64]:
        return self._incident[self._offsets[vertex] : self._offsets[vertex + 1]]

    def label_of(self, vertex: int) -> str | None:
        return self._labels.get(vertex)

    def _read(self, chunks: Iterable[Chunk]) -> Iterator[NDArray[np.int64]]:
        """Five rows a chunk: src, dst, kind, time and op."""
        events = inserted = 0
        for chunk in chunks:
            self._offered.update(chunk.attributes)
            if chunk.vertices is not None and "label" in chunk.vertices.column_names:
                self._number(chunk.vertices["name"], chunk.vertices["label"])
            ends = [
                self._number(names, chunk.label_of_name(names) if chunk.label_of_name else labels)
                for names, labels in ((chunk.src, chunk.src_label), (chunk.dst, chunk.dst_label))
            ]
            columns = [chunk.label, *map(chunk.attributes.get, self.attributes)]
            rows = zip(*([None] * len(chunk) if each is None else each.to_pylist() for each in columns), strict=True)
            kinds = [self._kinds.setdefault(Kind(row[0], row[1:]), len(self._kinds)) for row in rows]
            op = np.full(len(chunk), Op.INSERT) if chunk.op is None else chunk.op
            ids = inserted + np.cumsum(op == Op.INSERT) - 1
            yield np.array([*ends, kinds, ids * SECOND if chunk.time is None else chunk.time, op], np.int64)
            inserted += int((op == Op.INSERT).sum())
            events += len(chunk)
            if events >= SAMPLE_EVENTS:
                return

    def _number(self, names: Any, labels: Any) -> list[int]:
        numbers = [self._vertices.setdefault(name, len(self._vertices)) for name in names.to_pylist()]
        if labels is not None:
            self._labels.update(pair for pair in zip(numbers, labels.to_pylist(), strict=True) if pair[1] is not None)
        return numbers

    def _surviving(self, events: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Insertions that no deletion can have taken. Self-loops go too: no drawn query has one."""
        src, dst, _, _, op = events
        pair = np.minimum(src, dst) * len(self._vertices) + np.maximum(src, dst)
        emptied = src[op == Op.DELETE_VERTEX]
        return (src != dst) & ~(np.isin(pair, pair[op != Op.INSERT]) | np.isin(src, emptied) | np.isin(dst, emptied))

    def _refuse_unknown_attributes(self) -> None:
        for name in self.attributes:
            if name not in self._offered:
                nearest = get_close_matches(name, self._offered, n=1, cutoff=0)
                remedy = f"did you mean {nearest[0]}?" if nearest else "it has none, so leave out --attribute"
                raise InputError(f"the stream has no attribute {name}: {remedy}")
