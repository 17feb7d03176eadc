"""DEBI keeps every edge of every match, and drops the dead ends that only time shows."""

import random
from collections import Counter
from itertools import combinations

import numpy as np
import pytest

import mnemonic_store as ms
from mnemonic_engine.index.tiers import NO_FILTER
from mnemonic_engine.search import debi
from mnemonic_engine.search.debi import Candidates, Debi
from mnemonic_engine.search.plans import UNBOUNDED, PatternEdge, SearchPlan, close_bounds
from mnemonic_store._api.control import Control

VERTICES = 14


def draw_plan(rng):
    """A tree of up to 8 vertices, at times with a further edge, and with some of its edges' times in order."""
    ends = [rng.sample([vertex, rng.randrange(vertex)], 2) for vertex in range(1, rng.randint(3, 8))]
    count = len(ends) + 1
    ends += [rng.choices(range(count), k=2) for _ in range(rng.choice([0, 1]))]
    bounds = np.full((len(ends), len(ends)), rng.choice([UNBOUNDED, 6, 15]))
    np.fill_diagonal(bounds, 0)
    for earlier, later in combinations(rng.sample(range(len(ends)), len(ends)), 2):
        if rng.random() < 0.3:
            bounds[later, earlier] = rng.choice([0, -1])
    edges = [PatternEdge(src, dst, 1, NO_FILTER, 0) for src, dst in ends]
    closed = close_bounds(bounds)
    return draw_plan(rng) if closed is None else SearchPlan(edges, [frozenset()] * count, closed, [], False)


def naive_matches(plan, edges, chosen=(), taken=None):
    if len(chosen) == len(edges):
        yield chosen
        return
    place, taken = len(chosen), taken or {}
    src, dst = plan.edges[place][:2]
    for row, (time, one, other) in enumerate(edges[place]):
        gaps = (time - edges[before][used][0] for before, used in enumerate(chosen))
        if (taken.get(src, one), taken.get(dst, other)) == (one, other) and all(
            -plan.time_bounds[place, before] <= gap <= plan.time_bounds[before, place]
            for before, gap in enumerate(gaps)
        ):
            yield from naive_matches(plan, edges, (*chosen, row), taken | {src: one, dst: other})


def candidates(plan, place, edges):
    times, src, dst = np.array(edges[place]).T
    return Candidates(place, plan.edges[place][:2], times.copy(), src << 32 | dst)


def test_no_edge_of_a_match_is_dropped(monkeypatch):
    tally = Counter()
    monkeypatch.setattr(debi, "FEWEST_TO_NARROW", 0)
    for seed in range(150):
        rng = random.Random(seed)
        monkeypatch.setattr(debi, "MOST_CELLS", rng.choice([4, 64, 64]))
        plan, edges = draw_plan(rng), []
        for src, dst, *_ in plan.edges:
            drawn = [(rng.randrange(20), rng.randrange(VERTICES), rng.randrange(VERTICES)) for _ in range(30)]
            edges.append([(time, one, one if src == dst else other) for time, one, other in drawn])
        matches, pruner = list(naive_matches(plan, edges)), Debi(plan, VERTICES)
        for place in rng.sample(range(len(edges)), len(edges)):
            pruner.add(candidates(plan, place, edges))
        seeds = candidates(plan, rng.randrange(len(edges)), edges)
        seeds.count = 6
        theirs = [match for match in matches if match[seeds.edge] in seeds.left]
        pruner.prune(seeds)
        assert {match[seeds.edge] for match in theirs} <= set(seeds.left)
        for wanted in (matches, theirs):
            masks = pruner.candidate_masks()
            for place, own in pruner.candidates.items():
                rows = {match[place] for match in wanted}
                assert rows <= set(own.left)
                for end, vertex in enumerate(own.vertices, start=1):
                    assert all(masks[edges[place][row][end] % len(masks)] >> vertex & 1 for row in rows)
                tally.update(used=len(rows), left=own.count * (not pruner.is_empty), given=len(edges[place]))
            pruner.narrow_to([seeds])
    assert 0 < tally["used"] < tally["left"] < tally["given"] / 2


@pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
@pytest.mark.parametrize("within", ["", " WITHIN 1h"])
def test_a_dead_end_in_time_is_found_once(within, tmp_path, monkeypatch):
    """Every seed reaches every vertex of three layers, but the edges into the first come too late."""
    pattern = "MATCH (a)-[w:W]->(b)-[x:X]->(c)-[y:Y]->(d)-[z:Z]->(e)-[s:S]->(f)"
    pattern += f" WHERE w.time < x.time AND x.time < y.time AND y.time < z.time AND z.time < s.time{within}"

    def layer(label, time, sources, targets):
        return [{"src": src, "dst": dst, "label": label, "time": time} for src in sources for dst in targets]

    b, c, d = ([f"{name}{number}" for number in range(12)] for name in "bcd")
    edges = [*layer("W", 1, "a", b[:1]), *layer("X", 2, b[1:], c), *layer("X", 2, b[:1], c[:1])]
    edges += [*layer("W", 3, "a", b), *layer("Y", 4, c[1:], d), *layer("Y", 4, c[:1], d[:1]), *layer("Z", 5, d, "e")]
    visits = {}
    for mode in ("on", "off"):
        monkeypatch.setenv("MNEMONIC_STORE_DEBI", mode)
        with ms.open(tmp_path / mode) as store:
            store.watch("chain", pattern, count=True)
            store.ingest(edges)
            assert store.ingest(layer("S", 6, "e", [f"f{n}" for n in range(3000)]))["chain"].added_count == 3000
            visits[mode] = Control.of(store).statistics()["visited"]
    assert 5 * visits["on"] < visits["off"]
