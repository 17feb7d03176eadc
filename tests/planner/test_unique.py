"""`unique` against symmetries that are found by trying every renumbering."""

import random
from collections import Counter
from itertools import combinations, permutations, product
from math import comb

import pytest

import mnemonic_store as ms
from support.small_streams import BOTH_TIERS, play, random_edges, rows_of

SHAPES = [
    [(0, 1)],
    [(0, 1), (0, 1)],
    [(0, 1), (1, 0), (0, 1)],
    [(0, 0), (0, 0)],
    [(0, 0), (0, 1), (1, 1)],
    [(0, 1), (0, 2)],
    [(0, 1), (0, 2), (0, 3)],
    [(0, 1), (1, 2), (2, 0)],
    [(0, 1), (1, 2), (2, 0), (0, 1)],
    [(0, 1), (1, 2), (2, 3), (3, 0)],
    [(1, 0), (1, 2), (2, 3)],
    [(0, 1), (0, 1), (0, 2), (0, 2)],
    [(0, 1), (0, 2), (3, 1), (3, 2)],
]


class Drawn:
    def __init__(self, shape, chance):
        self.size, plain = 1 + max(map(max, shape)), chance.random() < 0.5
        directed = chance.choice([[True], [False], [True, False]])
        self.edges = [(*ends, chance.choice(directed), "" if plain else chance.choice(["", ":T"])) for ends in shape]
        self.labels = ["" if plain else chance.choice(["", "", ":P"]) for _ in range(self.size)]
        pairs = list(combinations(range(len(shape)), 2))
        self.ordered, self.equal = ([chance.choice(pairs)] if pairs and chance.random() < 0.25 else [] for _ in "12")

    def text(self):
        parts = [
            f"(v{src}{self.labels[src]})-[e{number}{label}]-{'>' * is_directed}(v{dst}{self.labels[dst]})"
            for number, (src, dst, is_directed, label) in enumerate(self.edges)
        ]
        conditions = [f"e{one}.time <= e{other}.time" for one, other in self.ordered]
        conditions += [f"e{one}.size = e{other}.size" for one, other in self.equal]
        return f"MATCH {', '.join(parts)} WHERE {' AND '.join(conditions) or 'true'}"

    def said(self, vertex, edge):
        return (
            {(vertex[number], label) for number, label in enumerate(self.labels)},
            {
                (edge[number], (tuple if is_directed and src != dst else frozenset)([vertex[src], vertex[dst]]), label)
                for number, (src, dst, is_directed, label) in enumerate(self.edges)
            },
            {(edge[one], edge[other]) for one, other in self.ordered},
            {frozenset([edge[one], edge[other]]) for one, other in self.equal},
        )

    def set_namer(self):
        """Gives all the rows of one set the same name."""
        renumberings = list(product(permutations(range(self.size)), permutations(range(len(self.edges)))))
        symmetries = [both for both in renumberings if self.said(*both) == self.said(*renumberings[0])]

        def name_of(row):
            row = dict(row)
            images = ((*(row[f"v{v}"] for v in vs), *(row[f"e{e}.id"] for e in es)) for vs, es in symmetries)
            return row.get("_event"), min(images)

        return name_of


@pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
@pytest.mark.parametrize("semantics", ["isomorphism", "homomorphism"])
@pytest.mark.parametrize("seed", [1, 2])
def test_each_set_of_symmetric_matches_has_one_row(tmp_path, semantics, seed):
    chance, edges = random.Random(f"{seed} {semantics}"), random_edges(seed, 27 if semantics[0] == "h" else 45)
    drawn = [Drawn(shape, chance) for shape in SHAPES]
    settings = BOTH_TIERS | {"window": 7 if semantics[0] == "h" else 12}
    with (
        ms.open(tmp_path / "one", **settings) as store,
        ms.open(tmp_path / "other", window=settings["window"]) as other,
    ):
        other.add_vertices({"name": list("jihgfedcba")})  # which numbers them differently
        for number, pattern in enumerate(drawn):
            store.watch(f"all {number}", pattern.text(), semantics)
            store.watch(f"counted {number}", pattern.text(), semantics, count=True, unique=True)
            store.watch(f"few {number}", pattern.text(), semantics, limit=2, unique=True)
            for place in (store, other):
                place.watch(f"unique {number}", pattern.text(), semantics, unique=True)
        (rows, totals), (other_rows, _) = play(store, edges), play(other, edges)
        assert sum(rows[f"all {n}"].total() > rows[f"unique {n}"].total() for n in range(len(drawn))) >= 3

        for number, pattern in enumerate(drawn):
            name_of, unique, text = pattern.set_namer(), rows[f"unique {number}"], pattern.text()
            expected = Counter({(sign, name_of(row)) for sign, row in rows[f"all {number}"]})
            assert Counter((sign, name_of(row)) for sign, row in unique.elements()) == expected, text
            assert unique == other_rows[f"unique {number}"], text
            assert totals[f"counted {number}"] == totals[f"few {number}"] == totals[f"unique {number}"], text

            added, removed = (Counter(row[:-1] for sign, row in unique if sign == wanted) for wanted in "+-")
            assert added == removed + rows_of(store.match(text, semantics, unique=True)), text
            live = added.total() - removed.total()
            assert store.count(text, semantics, unique=True) == live, text
            late = store.watch(f"late {number}", text, semantics, backfill=True, limit=1, unique=True)
            assert late[f"late {number}"].added_count == live


@pytest.fixture(scope="module")
def clique(tmp_path_factory):
    with ms.open(tmp_path_factory.mktemp("clique")) as store:
        store.ingest([{"src": one, "dst": other, "size": 1} for one, other in combinations("abcde", 2)])
        yield store


@pytest.mark.parametrize(
    ("condition", "symmetries"),
    [
        ("x.size > 0 AND 0 < y.size", 2),
        ("x.size > 0", 1),
        ("x.size IN [1, 2] AND y.size IN [2, 1]", 2),
        ("abs(x.size - y.size) < 1", 2),
        ("x.size - y.size < 1", 1),
        ("x.size + y.size = 2 AND a <> b", 2),
        ("x.size = 1 OR y.size = 1", 2),
        ("abs(x.time - y.time) < 100", 2),
        ("x.time - y.time < 100", 1),
    ],
)
def test_a_symmetry_must_keep_the_conditions(clique, condition, symmetries):
    assert clique.count(f"MATCH (a)-[x]-(b)-[y]-(c) WHERE {condition}", unique=True) == 60 // symmetries


def test_a_symmetry_must_keep_what_is_grouped(clique):
    table = clique.match("MATCH (a)--(b)--(c)--(a) WITH a, count(*) AS n RETURN a, n", unique=True)
    assert sorted(table.to_pylist(), key=str) == [{"a": name, "n": comb(4, 2)} for name in "abcde"]


def test_a_path_and_its_reverse_are_one(clique):
    assert clique.match("MATCH (a)-[p*1..2]-(b)", unique=True).num_rows == 10 + 30
    with pytest.raises(ms.UsageError, match="one path of varying length"):
        clique.count("MATCH (a)-[p*1..2]-(b)-[q*1..2]-(c)", unique=True)


def test_large_stars_need_no_list_of_their_symmetries(tmp_path):
    def star(leaves):
        return "MATCH " + ", ".join(f"(hub)-->(leaf{number})" for number in range(leaves))

    with ms.open(tmp_path) as store:
        store.ingest([{"src": "hub", "dst": f"leaf{number}"} for number in range(40)])
        assert store.count(star(10), unique=True) == comb(40, 10)
        assert store.match(star(31), limit=0, unique=True).num_rows == 0
        assert store.match(star(20), "homomorphism", limit=3, unique=True).num_rows == 3


def test_what_unique_cannot_do_is_refused_by_name(clique):
    with pytest.raises(ms.UsageError, match="dual-simulation has no matches for `unique`"):
        clique.count("MATCH (a)--(b)", "dual-simulation", unique=True)
    spider = "MATCH " + ", ".join(f"(hub)-->(knee{leg})-->(foot{leg})" for leg in range(7))
    with pytest.raises(ms.LimitError, match="5,040: use isomorphism"):
        clique.watch("spider", spider, "homomorphism", unique=True)
    assert not clique.info()["queries"]
