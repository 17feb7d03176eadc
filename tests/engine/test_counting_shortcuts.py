"""Counting multiplies, subtracts and uses symmetry where listing tries each match. Both must agree with the model."""

import math
import random
from collections import Counter
from decimal import Decimal
from itertools import combinations, pairwise

import pytest

import mnemonic_store as ms
from mnemonic_engine.search.state import MARKS
from support.model import Model
from support.naive_search import Pattern, PatternEdge
from support.naive_values import Apply, Field


def spelled(term):
    return f"{term.variable}.{term.name}" if isinstance(term, Field) else repr(term)


def cypher(pattern):
    edges = ", ".join(f"({e.src})-[{e.name}]-{'>' * e.directed}({e.dst})" for e in pattern.edges)
    tests = [f"{spelled(left)} {operator} {spelled(right)}" for operator, (left, right) in pattern.conditions]
    within = "" if pattern.within is None else f" WITHIN {pattern.within}s"
    return f"MATCH {edges}{' WHERE ' * bool(tests)}{' AND '.join(tests)}{within}"


def pattern_of(pairs, directed, conditions=(), within=None):
    edges = tuple(PatternEdge(f"e{n}", f"v{src}", f"v{dst}", directed) for n, (src, dst) in enumerate(pairs))
    return Pattern(edges, tuple(conditions), within, {})


def compare_counts(path, draw, pattern, ends, *, idle_vertices=0, labels=(), semantics=None):
    """Streams the edges with some deletions, ties and late ones through a window."""
    semantics, window = semantics or draw.choice(["isomorphism"] * 3 + ["homomorphism"]), len(ends) // 3
    model, rows = Model(window), []
    labelled = [{"name": f"n{number}", "label": label} for number, label in enumerate(labels)]
    for vertex in labelled:
        model.declare(dict(vertex))
    model.watch("q", pattern, semantics, backfill=False)
    for number, (src, dst) in enumerate(ends):
        rows.append({"op": "+", "src": f"n{src}", "dst": f"n{dst}", "time": number // 2 - draw.choice([0, 0, 0, 3])})
        model.insert({"src": f"n{src}", "dst": f"n{dst}", "time": Decimal(rows[-1]["time"])})
        if number % 11 == 10:
            rows.append(draw.choice(rows) | {"op": "-"})
            model.delete({end: rows[-1][end] for end in ("src", "dst")})
    expected = Counter(change.kind == "added" for change in model.take_changes("q"))
    settings = {"batch_size": draw.choice([7, 100]), "memory_window": draw.choice([4, 100])}
    with ms.open(path, window=window, **settings) as store:
        store.add_vertices(labelled or {"name": [f"n{number}" for number in range(idle_vertices + 1)]})
        store.watch("q", cypher(pattern), semantics=semantics, count=True)
        changes = store.ingest(rows)["q"]
        assert (changes.added_count, changes.removed_count) == (expected[True], expected[False])
        assert store.count(cypher(pattern), semantics) == expected[True] - expected[False] > 0


SHAPES = {
    "clique": list(combinations(range(4), 2)),
    "diamond": [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3)],
    "twins with a shared tail": [(0, 1), (1, 2), (1, 3), (2, 4), (3, 4)],
    "star": [(0, 1), (0, 2), (0, 3), (0, 4)],
    "rival leaves of two vertices": [(0, 1), (0, 2), (1, 3), (1, 4)],
}


@pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("directed", "spacing"), [(False, 1), (True, 1), (False, MARKS // 2)])
def test_symmetric_vertices_and_leaves(tmp_path, shape, directed, spacing):
    draw = random.Random(f"{shape} {directed} {spacing}")
    pairs = [(one * spacing, other * spacing) for one, other in combinations(range(6), 2)]  # spaced, they share marks
    ends = [pair for _ in range(2) for pair in draw.sample(pairs, len(pairs))]
    ends = [pair if directed or draw.random() < 0.5 else pair[::-1] for pair in ends]
    compare_counts(tmp_path, draw, pattern_of(SHAPES[shape], directed), ends, idle_vertices=5 * spacing)


def earlier(first, second, operator="<"):
    return Apply(operator, (Field(f"e{first}", "time"), Field(f"e{second}", "time")))


def random_branches(draw):
    """A centre with branches of two or three vertices, some of which close a cycle."""
    pairs, count = [], 1
    for size in draw.choice([(2, 2), (2, 3), (2, 2, 1), (2, 2, 2)]):
        branch, count = range(count, count + size), count + size
        pairs += [(0, branch[0]), *((draw.choice(range(branch[0], vertex)), vertex) for vertex in branch[1:])]
        pairs += [(0, branch[-1])] * (size > 1 and draw.random() < 0.3)
    return pairs, count


@pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
@pytest.mark.parametrize("seed", range(16))
def test_independent_parts(tmp_path, seed):
    """Labels decide which branches are rivals. In half of the cases one branch is in time order, and so not free."""
    draw = random.Random(seed)
    pairs, count = random_branches(draw)
    wanted = [draw.choice("ABCDEFGHIJKL") for _ in range(count)]
    conditions = [Apply("=", (Field(f"v{vertex}", "label"), label)) for vertex, label in enumerate(wanted)]
    conditions += [earlier(0, 1, "<=")] * (seed % 2)
    copies = [(2 * src + one, 2 * dst + other) for src, dst in pairs for one in range(2) for other in range(2)]
    ends = draw.sample(copies, 3 * len(copies) // 4) + draw.sample(copies, len(copies) - 2)
    semantics = "homomorphism" if seed % 8 == 7 else "isomorphism"
    pattern, labels = pattern_of(pairs, seed % 4 < 2, conditions), [label for label in wanted for _ in range(2)]
    compare_counts(tmp_path, draw, pattern, ends, labels=labels, semantics=semantics)


def test_branches_cost_their_sum_and_not_their_product(tmp_path):
    branches, width = "BCDEFGH", 100
    middles = [(b, f"{b}{number}") for b in branches for number in range(width)]
    edges = [{"src": name, "dst": f"{name} end", "src_label": b, "dst_label": 2 * b} for b, name in middles]
    edges += [{"src": "hub", "dst": edge["src"], "src_label": "A", "dst_label": edge["src_label"]} for edge in edges]
    pattern = "MATCH " + ", ".join(f"(hub:A)-->(:{b})-->(:{2 * b})" for b in branches)
    with ms.open(tmp_path) as store:
        store.watch("q", pattern, count=True)
        assert store.ingest(edges)["q"].added_count == store.count(pattern) == width ** len(branches)


ORDERS = {
    "chain": [earlier(*pair) for pair in pairwise(range(4))],
    "chain with ties": [earlier(*pair, "<=") for pair in pairwise(range(4))],
    "fork": [earlier(0, 1), earlier(0, 2), earlier(2, 3)],
    "zigzag": [earlier(0, 1), earlier(2, 1), earlier(2, 3)],
    "ring": [earlier(0, 1), earlier(0, 2), earlier(1, 3), earlier(2, 3)],
    "equal": [earlier(0, 1, "="), earlier(1, 2), earlier(2, 3, "<=")],
    "none": [],
}


@pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("within", [None, 6])
def test_parallel_edges_in_time_order(tmp_path, order, within):
    draw, hops = random.Random(f"{order} {within}"), list(pairwise(range(5)))
    ends = [hop for _ in range(9) for hop in (hops if draw.random() < 0.6 else draw.sample(hops, 4))]
    compare_counts(tmp_path, draw, pattern_of(hops, True, ORDERS[order], within), ends)


def chain(hops, parallel):
    """Every hop has an edge at each of the times 0 to before `parallel`."""
    edges = [{"src": hop, "dst": hop + 1, "time": time} for time in range(parallel) for hop in range(hops)]
    order = [earlier(*pair) for pair in pairwise(range(hops))]
    return edges, cypher(pattern_of(list(pairwise(range(hops + 1))), True, order))


def test_a_long_chain_is_counted_without_trying_its_matches(tmp_path):
    edges, pattern = chain(7, 1000)
    with ms.open(tmp_path) as store:
        store.watch("q", pattern, limit=3)
        changes = store.ingest(edges)["q"]
        assert (changes.added_count, changes.added.num_rows) == (math.comb(1000, 7), 3)
        assert store.count(pattern) == math.comb(1000, 7)


def test_a_count_past_64_bits_is_refused(tmp_path):
    edges, pattern = chain(12, 400)
    with ms.open(tmp_path) as store:
        store.ingest(edges)
        with pytest.raises(ms.LimitError, match=r"2\^63"):
            store.count(pattern)
