"""The C++ matchers' kind of workload: a labelled simple graph, a stream of updates, and `.graph` queries."""

import gzip
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

from .workloads import SHARED, Flows

LABELS = 3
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


def _vertices(count: int) -> list[str]:
    return [f"v {vertex} {vertex % LABELS}\n" for vertex in range(count)]


def _edges(pairs: Iterable[tuple[int, ...]], verb: str = "e") -> list[str]:
    return [f"{verb} {one} {other} 0\n" for one, other in pairs]
