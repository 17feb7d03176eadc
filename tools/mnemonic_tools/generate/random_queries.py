"""Queries drawn from a stream, as in the Mnemonic paper: grow a random subgraph, then forget its vertices' names."""

import json
import math
import re
import zlib
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mnemonic_store._base.units import format_duration

from .stream_sample import Sample

ATTEMPTS = 1_000


@dataclass(frozen=True)
class Recipe:
    vertices: int
    cyclic: bool
    time_order: bool
    within: int | None  # microseconds


def draw(sample: Sample, recipe: Recipe, random: np.random.Generator) -> str | None:
    """The text of a pattern that has a match in the sample, or None if no subgraph of that shape turns up."""
    for _ in range(ATTEMPTS):
        subgraph = _Subgraph(sample, recipe.within, random)
        if subgraph.grow(recipe.vertices, recipe.cyclic):
            return _sealed(_pattern_text(sample, subgraph, recipe))
    return None


def is_as_drawn(path: Path) -> bool:
    text = path.read_bytes().decode(errors="replace")
    return text == _sealed(text.rpartition("//")[0])


def _sealed(pattern: str) -> str:
    """The checksum tells a later draw whether it may replace the file."""
    return f"{pattern}// Drawn by `generate queries`, checksum {zlib.crc32(pattern.encode()):08x}\n"


class _Subgraph:
    def __init__(self, sample: Sample, within: int | None, random: np.random.Generator) -> None:
        self.sample, self.random = sample, random
        first = int(random.integers(len(sample.src)))
        self.edges = [first]
        self.vertices = [int(sample.src[first]), int(sample.dst[first])]
        # One span of time around the first edge holds every edge, so any choice of them satisfies WITHIN.
        self.earliest, self.latest = -math.inf, math.inf
        if within is not None:
            self.earliest = int(sample.time[first]) - int(random.integers(within + 1))
            self.latest = self.earliest + within

    def grow(self, size: int, cyclic: bool) -> bool:
        close_from = self.random.integers(2, 5)  # so that not every cycle is a triangle
        while len(self.vertices) < size:
            if cyclic and len(self.vertices) >= close_from and self._close_cycle():
                cyclic = False
            elif not self._add_leaf():
                return False
        return not cyclic

    def _exits(self, vertex: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The usable edges between `vertex` and the rest of the graph, and their far ends."""
        edges = self.sample.edges_at(vertex)
        far, time = self.sample.src[edges] + self.sample.dst[edges] - vertex, self.sample.time[edges]
        usable = (self.earliest <= time) & (time <= self.latest) & ~np.isin(far, self.vertices)
        return edges[usable], far[usable]

    def _add_leaf(self) -> bool:
        for vertex in self.random.permutation(self.vertices):
            edges, far = self._exits(vertex)
            if len(edges):
                chosen = self._choose(edges)
                self.edges.append(int(edges[chosen]))
                self.vertices.append(int(far[chosen]))
                return True
        return False

    def _close_cycle(self) -> bool:
        """Adds a common neighbour of two vertices, if there is one."""
        exits = [self._exits(vertex) for vertex in self.vertices]
        neighbours, shared_by = np.unique(np.concatenate([np.unique(far) for _, far in exits]), return_counts=True)
        if not (shared_by > 1).any():
            return False
        corner = int(self.random.choice(neighbours[shared_by > 1]))
        sides = [edges[far == corner] for edges, far in exits if corner in far]
        for side in self.random.choice(len(sides), 2, replace=False):
            self.edges.append(int(sides[side][self._choose(sides[side])]))
        self.vertices.append(corner)
        return True

    def _choose(self, edges: NDArray[np.int64]) -> int:
        """A position in `edges`. Kinds are equally likely, or the commonest would fill every query."""
        kinds = self.sample.kind[edges]
        return int(self.random.choice(np.flatnonzero(kinds == self.random.choice(np.unique(kinds)))))


def _pattern_text(sample: Sample, subgraph: _Subgraph, recipe: Recipe) -> str:
    to_label = set(subgraph.vertices)

    def node(vertex: int) -> str:
        label = _label(sample.label_of(vertex)) if vertex in to_label else ""
        to_label.discard(vertex)
        return f"(v{subgraph.vertices.index(vertex)}{label})"

    paths, conditions = [], []
    for place, edge in enumerate(subgraph.edges):
        kind = sample.kinds[sample.kind[edge]]
        paths.append(f"{node(sample.src[edge])}-[e{place}{_label(kind.label)}]->{node(sample.dst[edge])}")
        for name, value in zip(sample.attributes, kind.values, strict=True):
            if not isinstance(value, float) or math.isfinite(value):  # the others have no literal
                conditions.append(f"e{place}.{_quoted(name)} {_comparison(value)}")
    if recipe.time_order:
        by_time = sorted((sample.time[edge], place) for place, edge in enumerate(subgraph.edges))
        for (time, place), (next_time, next_place) in pairwise(by_time):
            conditions.append(f"e{place}.time {'<' if time < next_time else '<='} e{next_place}.time")
    clauses = ["MATCH " + ",\n      ".join(paths)]
    if conditions:
        clauses.append("WHERE " + "\n  AND ".join(conditions))
    if recipe.within is not None:
        clauses.append(f"WITHIN {format_duration(recipe.within)}")
    return "\n".join(clauses) + "\n"


def _label(label: str | None) -> str:
    return "" if label is None else f":{_quoted(label)}"


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) else "`" + name.replace("`", "``") + "`"


def _comparison(value: object) -> str:
    if value is None:
        return "IS NULL"
    return f"= {json.dumps(value, ensure_ascii=False)}"
