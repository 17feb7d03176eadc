"""Views that a batch does not concern are passed by, and conditions on one field share guards. No row may change."""

import random
from collections import Counter

import mnemonic_store as ms
from mnemonic_engine.search import triage
from mnemonic_store._graph import guards
from mnemonic_store._views import roster
from mnemonic_store._write.collector import Collector
from support.random_cases import draw_case, draw_changing_case
from support.random_rules import RuleDrawer
from support.referee import Referee
from support.timed_cases import draw_timed_case

SELECTIVE = [
    "MATCH (a)-[x {port: %d}]->(b)",
    "MATCH (a)-[x {port: %d}]->(b)-[y]->(c) WHERE y.port = x.port AND x.time < y.time WITHIN 9",
    "MATCH (a)-[x {port: %d}]->(b) WINDOW 7 WITH a, count(*) AS n WHERE n > 1 RETURN a, n",
    "MATCH (a)-[x {port: %d}]->(b) WHERE NOT EXISTS { MATCH (b)-->(a) WITHIN 5 AFTER x }",
    "MATCH (a)-[x {port: %d}]->(b) WHERE NOT EXISTS { MATCH (a)-->(b) WITHIN 5 BEFORE x }",
]


def test_trials_turn_plans_away_but_no_match(monkeypatch, tmp_path):
    verdicts, passing = Counter(), triage.Triage.passing

    def tallied(*arguments):
        verdicts.update((passes := passing(*arguments)).tolist())
        return passes

    monkeypatch.setattr(roster, "FEWEST_TO_TRY", 1)
    monkeypatch.setattr(triage.Triage, "passing", tallied)
    for seed in range(2):
        monkeypatch.setattr(triage, "MOST_WORK", 8192 if seed else 40)  # some trials are left half done
        cases = draw_case(seed), draw_case(seed, RuleDrawer), draw_timed_case(seed), draw_changing_case(seed)
        for number, case in enumerate(cases):
            Referee(case, tmp_path / f"{seed}-{number}").play()
    assert min(verdicts[True], verdicts[False]) > 10


def test_a_batch_passes_by_the_rules_that_it_does_not_concern(monkeypatch, path):
    visited, taking = set(), Collector._taking
    monkeypatch.setattr(Collector, "_taking", lambda *given: visited.add(given[2]) or taking(*given))
    with ms.open(path, window=20) as store:
        for port, rule in enumerate(SELECTIVE):
            store.watch(str(port), rule % port)
        store.ingest([{"src": "p", "dst": "q", "time": 0, "port": 3}])
        seen = {}
        for time in range(1, 23):
            visited.clear()
            changes = store.ingest([{"src": "r", "dst": "s", "time": time, "port": 99}])["3"]
            seen[time] = visited - {"1"}, changes.added_count, changes.removed_count
    assert {time: one for time, one in seen.items() if one[0]} == {6: ({"3"}, 1, 0), 21: ({"3"}, 0, 1)}


def test_guards_turn_no_edge_away_that_a_condition_takes(monkeypatch, path):
    rng, made, node = random.Random(1), [], guards.Node
    monkeypatch.setattr(guards, "Node", lambda bits, branches: made.append(len(branches)) or node(bits, branches))
    monkeypatch.setattr(guards, "LOOKUP_COST", 1)
    kinds = [
        lambda n: (f"x.port = {n}", lambda edge: edge["port"] == n),
        lambda n: (f"{n} = x.size AND x.port > 5", lambda edge: edge["size"] == n and (edge["port"] or 0) > 5),
        lambda n: (f"x.port IN [{n}, {n + 7}]", lambda edge: edge["port"] in (n, n + 7)),
        lambda n: (f"x.user = 'u{n}'", lambda edge: edge["user"] == f"u{n}"),
        lambda n: (f"cidr(a.name, '10.0.{n}.0/24')", lambda edge: edge["src"].startswith(f"10.0.{n}.")),
    ]
    rules = dict(kind(n) for kind in kinds for n in rng.sample(range(20), 9))
    edges = [
        {
            "src": f"10.0.{rng.randrange(20)}.1",
            "dst": "server",
            "port": rng.choice([None, *range(20)]),
            "size": rng.randrange(40) / 2,
            "user": rng.choice([None, *(f"u{n}" for n in range(20))]),
        }
        for _ in range(400)
    ]
    with ms.open(path) as store:
        for number, condition in enumerate(rules):
            store.watch(f"q{number}", f"MATCH (a)-[x]->(b) WHERE {condition}", count=True)
        counts = [changes.added_count for changes in store.ingest(edges).values()]
    assert counts == [sum(map(holds, edges)) for holds in rules.values()]
    assert {2, 3, 4, 5} <= set(made)  # each field's guard has four guards below it, and they have the conditions
