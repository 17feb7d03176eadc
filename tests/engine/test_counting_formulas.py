"""Counts by formulas on bit lists must be those of the naive model, whichever way a formula is written."""

import math
import os
import random
from collections import Counter
from decimal import Decimal
from itertools import combinations, pairwise

import pytest

import mnemonic_store as ms
from mnemonic_engine.search import workers
from mnemonic_engine.search.counting import evaluation, formulas, sweep, tally
from mnemonic_store._execution import counts
from support.model import Model
from support.naive_search import Pattern, PatternEdge
from support.naive_values import Apply, Field

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
CASES = int(os.environ.get("MNEMONIC_FORMULA_CASES", "24"))
WINDOW = 12


@pytest.fixture
def reached(monkeypatch):
    """The search gives up at once. Notes which kinds of formula are run."""
    seen, add, go_on = Counter(), tally.Assembly.add, sweep.Sweep.go_on
    monkeypatch.setattr(counts, "LEAST_WORK", 0)
    monkeypatch.setattr(counts, "WORK_PER_EDGE", 0)
    monkeypatch.setattr(workers, "WORK_ALONE", 0)

    def noted(assembly, made, *, is_for_seeds=False):
        seen["from an edge" if made.arcs else "from a vertex"] += is_for_seeds
        seen["one order"] += any(arc.relation == formulas.ABOVE for arc in made.arcs)
        seen["room for several"] += any(least > 1 for least in made.guards.values())
        seen["bound apart"] += made.is_distinct and not is_for_seeds
        seen["merged branches"] += any(
            inner.polynomials for terms in made.polynomials for term in list(terms)[1:] for inner in term
        )
        return add(assembly, made, is_for_seeds=is_for_seeds)

    def raced(run, until=math.inf):
        is_done = go_on(run, until)
        seen[f"anew in time: {is_done}"] += until not in (math.inf, tally.TRIAL_WORK)
        return is_done

    monkeypatch.setattr(tally.Assembly, "add", noted)
    monkeypatch.setattr(sweep.Sweep, "go_on", raced)
    return seen


def draw_pattern(draw, size, labels, window):
    pairs = {(draw.randrange(max(0, vertex - 2), vertex), vertex) for vertex in range(1, size)}
    density, directed = draw.choice([0, 0, 0.25, 0.9]), draw.choice([0, 0, 0.4])
    pairs |= {pair for pair in combinations(range(size), 2) if draw.random() < density}
    ends = [[f"v{end}" for end in draw.sample(pair, 2)] for pair in sorted(pairs)]
    edges = [PatternEdge(f"e{n}", *pair, draw.random() < directed) for n, pair in enumerate(ends)]
    wanted = {f"v{vertex}": draw.choice(labels) for vertex in range(size) if draw.random() < 0.7 and len(labels) > 1}
    text = "MATCH " + ", ".join(f"({e.src})-[{e.name}]-{'>' * e.directed}({e.dst})" for e in edges)
    text += " WHERE " * bool(wanted) + " AND ".join(f"{name}.label = '{label}'" for name, label in wanted.items())
    conditions = tuple(Apply("=", (Field(name, "label"), label)) for name, label in wanted.items())
    pattern = Pattern(tuple(edges), conditions, None, {}, window=window and Decimal(window))
    return text + f" WINDOW {window}s" * bool(window), pattern


def play(path, seed):
    """Streams edges, loops and deletions through a window, partly out of order. Returns the matches seen."""
    draw = random.Random(seed)
    size, labels, is_simple = draw.choice([4, 5, 5, 6]), draw.choice(["A", "A", "AB"]), draw.random() < 0.6
    text, pattern = draw_pattern(draw, size, labels, draw.choice([None, None, WINDOW - 2]))
    vertices = [{"name": f"n{number}", "label": labels[number % len(labels)]} for number in range(size + 1)]
    model, report = Model(WINDOW), draw.choice(["all", "all", "added"])
    for vertex in vertices:
        model.declare(dict(vertex))
    model.watch("q", pattern, "isomorphism", backfill=False)
    pairs, number, seen = list(combinations([vertex["name"] for vertex in vertices], 2)), 0, 0
    pairs = [draw.sample(pair, 2) for pair in draw.sample(pairs, len(pairs))] + [["n0", "n0"]]
    settings = {"memory_window": draw.choice([4, 100]), "threads": draw.choice([1, 2]), "late": "drop"}
    with ms.open(path, window=WINDOW, **settings) as store:
        store.add_vertices(vertices)
        store.watch("q", text, report=report, **draw.choice([{"count": True}, {"count": True}, {"limit": 2}]))
        for length in (14, 2, 14):
            rows = []
            for _ in range(length):
                number += 1
                src, dst = pairs[number % len(pairs)] if is_simple else draw.choice(pairs)
                time = number * WINDOW // min(len(pairs) - 2, 16) - draw.choice([0, 0, 0, 1, 11])
                rows.append({"op": "+", "src": src, "dst": dst, "time": time})
                model.insert({"src": src, "dst": dst, "time": Decimal(time)})
                if number % 7 == 0:
                    rows.append(draw.choice(rows) | {"op": "-"})
                    model.delete({end: rows[-1][end] for end in ("src", "dst")})
            expected = Counter(change.kind == "added" for change in model.take_changes("q"))
            changes, seen = store.ingest(rows)["q"], seen + expected[True]
            assert (changes.added_count, changes.removed_count) == (expected[True], expected[False] * (report == "all"))
            assert store.count(text) == len(model.search(pattern, "isomorphism"))
            if draw.random() < 0.1:
                store.reset()
    return seen


def test_formulas_agree_with_the_model(reached, monkeypatch, tmp_path):
    monkeypatch.setattr(formulas, "STEPS_PER_QUOTIENT", 1e-9)
    monkeypatch.setattr(sweep, "WORK_AT_ONCE", 50)
    monkeypatch.setattr(sweep, "WORK_ALONE", 1)
    monkeypatch.setattr(tally, "TRIAL_WORK", 1)
    monkeypatch.setattr(evaluation, "FEWEST_CELLS", 1)
    found = []
    for seed in range(CASES):
        with monkeypatch.context() as patch:
            if seed % 3 == 0:
                patch.setattr(formulas, "MOST_QUOTIENTS", 1 + seed % 2)
            elif seed % 3 == 1:  # in so small a graph they would seldom pay
                patch.setattr(formulas.Formulas, "_steps", lambda _, part, *__: 1000 if part.is_distinct else 1)
            if seed % 4 == 0:
                patch.setattr(sweep.Sweep, "work_left", 1e9)
            found.append(play(tmp_path / str(seed), seed))
    assert sum(map(bool, found)) > CASES // 2
    assert len(+reached) == 8, reached


def test_the_search_may_outrun_the_formulas_at_a_later_try(reached, monkeypatch, tmp_path):
    monkeypatch.setattr(counts, "LEAST_WORK", 1)
    monkeypatch.setattr(counts, "LEAD", 0)  # a try at each pause
    monkeypatch.setattr(sweep, "WORK_ALONE", 1)
    in_turns, winners = counts.Counts._in_turns, Counter()

    def noted(self, *given):
        count = in_turns(self, *given)
        winners["search" if self._favour > 1 else "formulas"] += bool(count)
        return count

    monkeypatch.setattr(counts.Counts, "_in_turns", noted)
    for seed in range(CASES // 2):
        monkeypatch.setattr(sweep, "WORK_AT_ONCE", 50 if seed % 2 else 5_000)
        play(tmp_path / str(seed), seed)
    assert min(winners["search"], winners["formulas"]) > 2


def test_a_hub_whose_neighbours_are_dead_ends_costs_each_seed_little(tmp_path):
    size = 30_000
    ends = [pair for number in range(1, size) for pair in ((number, 0), (0, -number))]
    with ms.open(tmp_path, window=size, batch_size=size // 4, threads=1) as store:
        store.watch("q", "MATCH (a)-->(b)-->(c)-->(d)", count=True)
        rows = [{"src": src, "dst": dst, "time": time} for time, (src, dst) in enumerate(ends)]
        assert store.ingest(rows)["q"].added_count == 0
        assert store.info()["status"]["search_edges_visited"]["q"] < size**2 // 20


def clique(size):
    return [{"src": one, "dst": other} for one, other in combinations(range(size), 2)]


def undirected(pairs):
    return "MATCH " + ", ".join(f"(v{one})--(v{other})" for one, other in pairs)


@pytest.mark.parametrize(
    "pairs",
    [
        list(pairwise(range(6))),
        [(0, 1), (1, 2), (2, 0), (0, 3), (3, 4), (1, 5), (1, 6)],
        list(combinations(range(5), 2)),
        [(0, leaf) for leaf in range(1, 10)],
    ],
    ids=["path", "core with trees", "clique", "star"],
)
def test_a_clique_has_a_match_for_every_choice_of_vertices(tmp_path, pairs):
    """They are far too many to list, and the vertices fill more than one word."""
    size, vertices = 70, 1 + max(map(max, pairs))
    with ms.open(tmp_path) as store:
        store.watch("q", undirected(pairs), count=True)
        assert store.ingest(clique(size))["q"].added_count == math.perm(size, vertices)
        assert store.count(undirected(pairs)) == math.perm(size, vertices)
        removed = store.delete([{"src": 0, "dst": other} for other in range(1, size)])["q"].removed_count
        assert removed == math.perm(size, vertices) - math.perm(size - 1, vertices)


def test_a_count_past_64_bits_is_refused(tmp_path):
    with ms.open(tmp_path) as store:
        store.ingest(clique(70))
        with pytest.raises(ms.LimitError, match=r"2\^63"):
            store.count(undirected((0, leaf) for leaf in range(1, 11)))


def test_the_search_takes_over_where_a_term_overflows_and_the_count_does_not(reached, tmp_path):
    with ms.open(tmp_path) as store:
        store.ingest([{"src": 0, "dst": leaf} for leaf in range(1, 6) for _ in range(1600)])
        assert store.count(undirected((0, leaf) for leaf in range(1, 6))) == math.factorial(5) * 1600**5
    assert reached["from a vertex"]
