"""Paths and cycles that are scouted before the search, on graphs so sparse that it rules many seeds out."""

import os
import random
from collections import Counter
from decimal import Decimal
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest

import mnemonic_store as ms
from mnemonic_engine.search import state
from mnemonic_engine.search.path_scout import ALL_HOPS
from mnemonic_store._execution import path_pass, searcher
from mnemonic_store._planner import path_shapes
from support.naive_search import Pattern, PatternEdge
from support.naive_values import Apply, Every, Field
from support.random_cases import Case, Delete, Ingest, Open, Search, Watch
from support.referee import Referee

CASES = int(os.environ.get("MNEMONIC_PATH_CASES", "3"))
SHAPES = {
    "open": ["ab*"],
    "open with a tail": ["ab*", "bc"],
    "closed": ["aa*"],
    "closed by an edge": ["ab", "ba*"],
    "closed with a branch": ["aa*", "ab"],
    "spelled out": ["ab", "bc", "cd", "de", "ea"],
}


def draw_steps(rng, one, other):
    """Conditions on two edges in a row, which the same seed makes alike for any two."""
    early, late = (one, other) if rng.random() < 0.7 else (other, one)
    times, sizes = ((Field(early, name), Field(late, name)) for name in ("time", "size"))
    steps = [Apply(rng.choice(["<", "<", "<="]), times)] * (rng.random() < 0.85)
    steps += [Apply("<=", (Apply("-", times[::-1]), rng.choice([2, 4])))] * (rng.random() < 0.3)
    return steps + [Apply("<=", sizes)] * (rng.random() < 0.2)


def draw_pattern(rng, shape):
    seed, is_directed, edges, conditions = rng.random(), rng.random() < 0.8, [], []
    for number, (src, dst, *is_path) in enumerate(SHAPES[shape]):
        lengths = range(rng.choice([1, 2, 3]), rng.choice([6, 7] if is_directed else [6])) if is_path else None
        is_backward = bool(is_path) and is_directed and rng.random() < 0.3
        edges.append(
            PatternEdge(f"e{number}", *(src, dst)[:: -1 if is_backward else 1], is_directed, lengths, is_backward)
        )
        if is_path:
            steps = draw_steps(random.Random(seed), "x", "y")
            conditions += [Every(f"e{number}", ("x", "y"), step) for step in steps]
            conditions += [Every(f"e{number}", ("x",), Apply("<", (Field("x", "size"), 5)))] * (rng.random() < 0.2)
    for one, other in pairwise(edges):
        if one.lengths or other.lengths:
            path, single = (one, other) if one.lengths else (other, one)
            times = Field("x", "time"), Field(single.name, "time")
            later = Every(path.name, ("x",), Apply("<=", times if path is one else times[::-1]))
            conditions += [later] * (rng.random() < 0.7)
        else:
            conditions += draw_steps(random.Random(seed), one.name, other.name)
    conditions += [Apply("<>", (Field(rng.choice([edges[0].src, edges[0].dst]), "name"), "v1"))] * (rng.random() < 0.3)
    within, columns = rng.choice([None, None, Decimal(6)]), {edge.name + "s": Field(edge.name, "id") for edge in edges}
    text = f"MATCH {', '.join(map(text_of, edges))} WHERE {' AND '.join(map(text_of, conditions)) or 'true'}"
    text += f" WITHIN {within}s" * bool(within) + " RETURN " + ", ".join(f"{e.name}.id AS {e.name}s" for e in edges)
    return text, Pattern(tuple(edges), tuple(conditions), within, columns)


def text_of(part):
    match part:
        case PatternEdge(name, src, dst, directed, lengths, is_backward):
            edge = f"-[{name}{f'*{lengths[0]}..{lengths[-1]}' if lengths else ''}]-"
            return f"({dst})<{edge}({src})" if is_backward else f"({src}){edge}{'>' * directed}({dst})"
        case Every(path, names, test):
            return f"ALL({f'(x, y) IN steps({path})' if names[1:] else f'x IN {path}'} WHERE {text_of(test)})"
        case Apply(operator, operands):
            return f" {operator} ".join(map(text_of, operands))
    return f"{part.variable}.{part.name}" if isinstance(part, Field) else repr(part)


def draw_case(rng, shape):
    steps = [Open(rng.choice([7, 1000]), rng.choice([None, Decimal(3)]), rng.choice([1, 2]))]
    text, pattern = draw_pattern(rng, shape)
    is_directed = pattern.edges[0].directed
    semantics = rng.choice(["isomorphism", "isomorphism", "cypher", "homomorphism"][: 3 + is_directed])
    steps.append(Watch("q", text, pattern, semantics, "all", backfill=False, count=rng.random() < 0.3, limit=None))
    lateness, at, size, pace = rng.choice([0, 0, 3]), 0, 20, rng.choice([1, 1.5]) if is_directed else 0.8
    for first in range(0, 2 * size, size):
        rows = []
        for number in range(first, first + size):  # mostly a walk round a ring, with short cuts and leaps
            src = at if rng.random() < 0.8 else rng.randrange(6)
            at = (src + rng.choice([1, 1, 1, 1, 1, 2, 2, 0, 5])) % 6
            time = Decimal(int(number / pace) - rng.randint(0, lateness))
            rows.append({"src": f"v{src}", "dst": f"v{at}", "time": time, "size": rng.choice([1, 1, 1, 2, 5])})
        steps += [Ingest(rows, "table", None), Delete([{"id": first + size - 1 - rng.randrange(9)} for _ in range(3)])]
        steps += [] if first else [Search(text, pattern, semantics, None, readonly=False)]
    return Case(Decimal(9), False, steps)


@pytest.mark.parametrize("shape", SHAPES)
def test_scouting_hides_no_match(shape, monkeypatch, tmp_path):
    tally, go_on = Counter(), path_pass._go_on

    def counted(scout):
        go_on(scout)
        every = (2 << scout.shape.most_hops) - 1
        tally["ruled out"] += int(np.count_nonzero((scout.hops != ALL_HOPS) & (scout.hops & every != every)))
        tally["corridors"] += int(np.count_nonzero(scout.corridor_starts >= 0))

    monkeypatch.setattr(path_pass, "_go_on", counted)
    monkeypatch.setattr(path_pass, "_SEEDS_FOR_A_THREAD", 4)
    monkeypatch.setattr(path_pass, "WORK_AT_ONCE", 100)  # so that threads take seeds over from each other
    for seed in range(CASES):
        with monkeypatch.context() as patch:
            patch.setattr(state, "HUB", state.HUB if seed % 3 == 1 else 0)
            if seed % 3 == 1:
                patch.setattr(searcher, "FEWEST_SEEDS_TO_SORT_FOR", 1)
                patch.setattr(searcher, "SEEDS_IN_PERIOD", 1)
            if seed % 3 == 2:  # so that it gives some seeds up
                for name in ("_FOR_A_CYCLE", "_FOR_A_CYCLE_WITH_CONDITIONS", "_FOR_EACH_LENGTH"):
                    patch.setattr(path_shapes, name, 15)
            tally += Referee(draw_case(random.Random(f"{shape} {seed}"), shape), tmp_path / str(seed)).play()
    assert min(tally[kind] for kind in ("added", "expired", "deleted", "ruled out")) > 0, tally
    assert bool(tally["corridors"]) != shape.startswith("open")


def test_threads_share_the_scouting_of_a_burst(monkeypatch, tmp_path):
    """Lone edges come first, so the threads that start with them have to take the burst's seeds over."""
    rng, lone, burst = np.random.default_rng(0), 3000, 1000
    src = np.concatenate([100 + 2 * np.arange(lone), rng.integers(60, size=burst)])
    dst = np.concatenate([101 + 2 * np.arange(lone), rng.integers(60, size=burst)])
    edges = pa.table({"src": src, "dst": dst, "time": np.arange(lone + burst)})
    cycles = (
        "MATCH (a)-[p*2..6]->(a) WHERE ALL((e, f) IN steps(p) WHERE e.time < f.time) WITHIN 100s RETURN p.id AS ids"
    )
    work, go_on, found = {}, path_pass._go_on, []

    def noted(scout):
        go_on(scout)
        work[scout] = scout.work

    monkeypatch.setattr(path_pass, "_go_on", noted)
    monkeypatch.setattr(path_pass, "WORK_AT_ONCE", 2000)
    for threads in (1, 3):
        work.clear()
        with ms.open(tmp_path / str(threads), threads=threads) as store:
            store.watch("cycles", cycles)
            found.append(sorted(store.ingest(edges)["cycles"].added["ids"].to_pylist()))
    assert found[0] == found[1] != []
    assert len(work) == 3
    assert max(work.values()) < 1.2 * min(work.values())
