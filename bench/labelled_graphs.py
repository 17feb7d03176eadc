"""The C++ matchers' kind of workload: a labelled simple graph, a stream of updates, and `.graph` queries."""

import gzip
import json
import random
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, product
from pathlib import Path
from typing import Any

from .workloads import SHARED, Flows

LABELS = 3
KINDS, SIZES = ("tree", "sparse", "dense"), (4, 6, 9, 12)
_WALKS, _JUMPS = 20_000, 0.3  # the most walks for one query; the share of steps that go on from any earlier vertex
Neighbours = dict[str, dict[str, str]]  # by vertex and neighbour: the edge's label
OWN_QUERIES = {
    "tree4": [(0, 1), (1, 2), (1, 3)],
    "sparse4": [(0, 1), (1, 2), (2, 0), (2, 3)],
    "dense4": list(combinations(range(4), 2)),
}


@dataclass(frozen=True)
class Case:
    name: str
    initial: Path
    updates: Path
    queries: dict[str, Path]
    published: dict[str, Any] | None = None  # counts by query; it lacks the queries that no peer finished


def shared_cases(scratch: Path) -> Iterator[Case]:
    for folder in sorted((SHARED / "csm").iterdir()):
        initial, updates = (scratch / f"{folder.name}-{part}.graph" for part in ("initial", "updates"))
        initial.write_bytes(gzip.decompress((folder / "initial.graph.gz").read_bytes()))
        updates.write_bytes(gzip.decompress((folder / "updates.graph.gz").read_bytes()))
        queries = {file.stem: file for file in sorted(folder.glob("queries/*.graph"))}
        yield Case(folder.name, initial, updates, queries, json.loads((folder / "case.json").read_text())["queries"])


def own_case(flows: Flows, scratch: Path) -> Case:
    """Who talks to whom in the flows. A quarter of the pairs are there at first; one update in ten deletes one."""
    numbers: dict[str, int] = {}
    seen: dict[tuple[int, ...], None] = {}
    for batch in flows.batches():
        for names in zip(batch["src"].to_pylist(), batch["dst"].to_pylist(), strict=True):
            seen[tuple(sorted(numbers.setdefault(name, len(numbers)) for name in names))] = None
    pairs = [pair for pair in seen if pair[0] != pair[1]]
    updates = []
    for place, pair in enumerate(pairs[len(pairs) // 4 :]):
        updates += _edges([pair]) + (_edges([pairs[place // 9]], "-e") if place % 9 == 8 else [])

    def written(name: str, lines: list[str]) -> Path:
        (scratch / f"{name}.graph").write_text("".join(lines))
        return scratch / f"{name}.graph"

    initial = written("initial", _vertices(len(numbers)) + _edges(pairs[: len(pairs) // 4]))
    queries = {name: written(name, _vertices(4) + _edges(edges)) for name, edges in OWN_QUERIES.items()}
    return Case("flows", initial, written("updates", updates), queries)


def with_drawn_queries(case: Case, seed: int, samples: int, scratch: Path) -> Case:
    """So many of each kind and size, from random walks in the graph as the updates leave it."""
    labels, graph = _final_graph(case)
    queries = {}
    for kind, size, sample in product(KINDS, SIZES, range(1, samples + 1)):
        name = f"drawn_{kind}{size}_{sample}"
        if lines := _draw_query(labels, graph, kind, size, random.Random(f"{seed} {case.name} {name}")):
            queries[name] = scratch / case.name / f"{name}.graph"
            queries[name].parent.mkdir(exist_ok=True)
            queries[name].write_text("".join(lines))
    return replace(case, queries=queries, published=None)


def prefix_of(case: Case, share: float, scratch: Path) -> Case:
    lines = case.updates.read_text().splitlines(keepends=True)
    (scratch / "prefix.graph").write_text("".join(lines[: round(share * len(lines))]))
    return replace(case, updates=scratch / "prefix.graph", published=None)


def _final_graph(case: Case) -> tuple[dict[str, str], Neighbours]:
    labels, graph = {}, defaultdict[str, dict[str, str]](dict)
    for verb, one, other, *label in map(str.split, (case.initial.read_text() + case.updates.read_text()).splitlines()):
        if verb == "v":
            labels[one] = other
        elif verb == "e":
            graph[one][other] = graph[other][one] = label[0]
        else:
            del graph[one][other], graph[other][one]
    return labels, {vertex: neighbours for vertex, neighbours in graph.items() if neighbours}


def _draw_query(labels: dict[str, str], graph: Neighbours, kind: str, size: int, draw: random.Random) -> list[str]:
    """A tree has the edges of its walk. The others have all edges among its vertices: if dense, three at each."""
    starts, dense = list(graph), min(3 * size / 2, size * (size - 1) / 2 - 1)
    for _ in range(_WALKS):
        walk, edges = [draw.choice(starts)], []
        for _ in range(4 * size):
            here = draw.randrange(len(walk)) if draw.random() < _JUMPS else len(walk) - 1
            if len(walk) < size and (there := draw.choice(list(graph[walk[here]]))) not in walk:
                edges.append((here, len(walk)))
                walk.append(there)
        if kind != "tree":
            edges = [
                (one, other) for one, other in combinations(range(len(walk)), 2) if walk[other] in graph[walk[one]]
            ]
        if len(walk) == size and kind == KINDS[(len(edges) >= size) + (len(edges) >= dense)]:
            vertices = [f"v {number} {labels[vertex]}\n" for number, vertex in enumerate(walk)]
            return vertices + [f"e {one} {other} {graph[walk[one]][walk[other]]}\n" for one, other in edges]
    return []


def _vertices(count: int) -> list[str]:
    return [f"v {vertex} {vertex % LABELS}\n" for vertex in range(count)]


def _edges(pairs: Iterable[tuple[int, ...]], verb: str = "e") -> list[str]:
    return [f"{verb} {one} {other} 0\n" for one, other in pairs]
