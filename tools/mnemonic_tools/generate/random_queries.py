"""Queries drawn from a stream, as in the Mnemonic paper: grow a random subgraph, then forget its vertices' names."""

import json
import math
import re
import zlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mnemonic_store._base.units import format_duration

from .stream_sample import Kind, Sample

ATTEMPTS = 1_000  # in a row that give no new query


@dataclass(frozen=True)
class Recipe:
    vertices: int
    cyclic: bool
    time_order: bool
    within: int | None  # microseconds


def draw(sample: Sample, recipe: Recipe, random: np.random.Generator) -> Iterator[str]:
    """Patterns that have a match in the sample, no two of them isomorphic, until no other turns up."""
    colours, seen, misses = dict[Hashable, int](), set[tuple[int, ...]](), 0
    while misses < ATTEMPTS:
        subgraph, misses = _Subgraph(sample, recipe.within, random), misses + 1
        if subgraph.grow(recipe.vertices, recipe.cyclic):
            query = _Query(sample, subgraph, recipe)
            if (form := query.canonical_form(colours)) not in seen:
                seen.add(form)
                misses = 0
                yield _sealed(query.text())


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


class _Query:
    """A subgraph without its names. Vertices and edges are numbered in the order drawn."""

    def __init__(self, sample: Sample, subgraph: _Subgraph, recipe: Recipe) -> None:
        number, kinds = subgraph.vertices.index, [sample.kinds[sample.kind[edge]] for edge in subgraph.edges]
        self.labels, self.within = [_label(sample.label_of(vertex)) for vertex in subgraph.vertices], recipe.within
        self.edges = [
            _Edge(number(sample.src[edge]), number(sample.dst[edge]), _label(kind.label), _tests(sample, kind))
            for edge, kind in zip(subgraph.edges, kinds, strict=True)
        ]
        by_time = sorted((sample.time[edge], place) for place, edge in enumerate(subgraph.edges) if recipe.time_order)
        self.order = [(one, "<" if time < later else "<=", other) for (time, one), (later, other) in pairwise(by_time)]

    def canonical_form(self, colours: dict[Hashable, int]) -> tuple[int, ...]:
        """By colour refinement, which tells apart all connected graphs of one size that have at most one cycle."""
        steps = {place: (rank, comparison) for rank, (place, comparison, _) in enumerate(self.order)}
        links: list[list[tuple[int, int]]] = [[] for _ in self.labels]

        def colour(value: Hashable) -> int:
            return colours.setdefault(value, len(colours))

        for place, edge in enumerate(self.edges):
            links[edge.src].append((colour(("out", edge.label, edge.tests, steps.get(place))), edge.dst))
            links[edge.dst].append((colour(("in", edge.label, edge.tests, steps.get(place))), edge.src))
        current = list(map(colour, self.labels))
        for _ in self.labels:
            around = [sorted((link, current[other]) for link, other in own) for own in links]
            current = [colour((old, *others)) for old, others in zip(current, around, strict=True)]
        return tuple(sorted(current))

    def text(self) -> str:
        unwritten = dict(enumerate(self.labels))

        def node(vertex: int) -> str:
            return f"(v{vertex}{unwritten.pop(vertex, '')})"

        paths = [f"{node(edge.src)}-[e{place}{edge.label}]->{node(edge.dst)}" for place, edge in enumerate(self.edges)]
        conditions = [f"e{place}.{test}" for place, edge in enumerate(self.edges) for test in edge.tests]
        conditions += [f"e{one}.time {comparison} e{other}.time" for one, comparison, other in self.order]
        clauses = ["MATCH " + ",\n      ".join(paths)]
        if conditions:
            clauses.append("WHERE " + "\n  AND ".join(conditions))
        if self.within is not None:
            clauses.append(f"WITHIN {format_duration(self.within)}")
        return "\n".join(clauses) + "\n"


class _Edge(NamedTuple):
    src: int
    dst: int
    label: str
    tests: tuple[str, ...]


def _tests(sample: Sample, kind: Kind) -> tuple[str, ...]:
    return tuple(
        f"{_quoted(name)} {_comparison(value)}"
        for name, value in zip(sample.attributes, kind.values, strict=True)
        if not isinstance(value, float) or math.isfinite(value)  # the others have no literal
    )


def _label(label: str | None) -> str:
    return "" if label is None else f":{_quoted(label)}"


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) else "`" + name.replace("`", "``") + "`"


def _comparison(value: object) -> str:
    if value is None:
        return "IS NULL"
    return f"= {json.dumps(value, ensure_ascii=False)}"
