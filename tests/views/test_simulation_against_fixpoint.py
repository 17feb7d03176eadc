"""Random cyclic patterns on random streams: each report is the difference between two naive fixpoints."""

import os
import random
from collections import Counter

import pyarrow as pa
import pytest

import mnemonic_store as ms
from mnemonic_engine.simulation import dual
from mnemonic_engine.simulation.prospects import Prospects
from mnemonic_store._views.simulation import rows as simulation_rows
from mnemonic_store._views.simulation import stale_balls, strong
from mnemonic_store._views.simulation.changes import StrideChanges
from mnemonic_store._write import maintenance, writer
from support.naive_simulation import SEMANTICS, Edge, Pattern, PatternEdge, Stream

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
SEEDS = int(os.environ.get("SIMULATION_SEEDS", 14))
TEXT = pa.string()
SCHEMA = pa.schema(
    dict.fromkeys(["op", "src", "dst", "src_label", "dst_label", "label"], TEXT)
    | {"size": pa.int64(), "time": pa.int64()}
)


def kind_of(vertex):
    return "Odd" if int(vertex[1:]) % 3 == 1 else "Plain"


def random_edge_of_pattern(rng, name, src, dst):
    directed, label = rng.random() < 0.7, rng.choice([None, None, "A", "A", "B"])
    least, is_rising = rng.choice([None, None, 1, 2]), src != dst and rng.random() < 0.08

    def fits(edge, one, other):
        is_large = least is None or (edge.size is not None and edge.size >= least)
        return label in (None, edge.label) and is_large and (one < other or not is_rising)

    text = f"({src})-[{name}{f':{label}' if label else ''}]-{'>' * directed}({dst})"
    conditions = [f"{name}.size >= {least}"] * bool(least) + [f"{src}.name < {dst}.name"] * is_rising
    return text, conditions, PatternEdge(src, dst, directed, fits), is_rising


def random_pattern(rng):
    names = "abcde"[: rng.choice([1, 2, 3, 3, 3, 4, 4, 5])]
    ends = [rng.sample([name, rng.choice(names[max(0, n - 2) : n])], 2) for n, name in enumerate(names) if n]
    ends += [rng.choices(names, k=2) for _ in range(rng.choice([0, 1, 1, 1, 2]) or not ends)]
    texts, conditions, edges, rising = zip(
        *(random_edge_of_pattern(rng, f"x{n}", *pair) for n, pair in enumerate(ends)), strict=True
    )
    # A condition on two variables holds for every edge between them.
    for src, dst in [edge[:2] for edge, is_rising in zip(edges, rising, strict=True) if is_rising]:
        edges = [ordered(edge, src) if {edge.src, edge.dst} == {src, dst} else edge for edge in edges]
    plain = [name for name in names if rng.random() < 0.2]
    conditions = [text for some in conditions for text in some] + [f"{name}.label = 'Plain'" for name in plain]
    variables = {name: (lambda vertex: kind_of(vertex) == "Plain") if name in plain else bool for name in names}
    where = f" WHERE {' AND '.join(conditions)}" if conditions else ""
    return Pattern(f"MATCH {', '.join(texts)}{where}", variables, list(edges))


def ordered(wanted, lower):
    def fits(edge, one, other):
        return wanted.fits(edge, one, other) and (one < other if wanted.src == lower else other < one)

    return wanted._replace(fits=fits)


class Trial:
    """Vertices lie along a road and meet their near neighbours, so that balls differ; the crowd moves down the road."""

    def __init__(self, rng, path):
        self.rng, self.path, self.stream = rng, path, Stream(rng.choice([None, 12, 20, 30]))
        self.crowd, self.reach, self.time = rng.choice([6, 12, 20]), rng.choice([1, 2, 4]), 0
        self.queries, self.rows, self.seen = {}, {}, Counter()
        self.store = self.open()

    def open(self):
        choose = self.rng.choice
        settings = {"memory_window": choose([0, 4, 100]), "batch_size": choose([2, 7, 1000]), "threads": choose([1, 3])}
        return ms.open(self.path, window=self.stream.window, **settings)

    def reopen(self):
        self.store.close()
        self.store = self.open()

    def expected(self, name):
        pattern, semantics, _ = self.queries[name]
        return SEMANTICS[semantics](pattern, {edge._replace(time=0) for edge in self.stream.live.values()})

    def watch(self, name, semantics):
        pattern, backfill = random_pattern(self.rng), self.rng.random() < 0.5
        if name in self.queries:
            self.store.unwatch(name)
        self.queries[name] = pattern, semantics, self.rng.choice(["all", "all", "all", "added"])
        changes = self.store.watch(name, pattern.text, semantics, self.queries[name][2], backfill)[name]
        self.rows[name] = self.expected(name)
        assert rows_of(changes.added) == (sorted(self.rows[name]) if backfill else [])

    def events(self):
        rng, events = self.rng, []
        for _ in range(rng.choice([1, 4, 15, 30])):
            if rng.random() < 0.15 and (known := [*self.stream.live.values(), *(edge for _, edge in events)]):
                events.append((rng.choice("--+"), rng.choice(known)._replace(time=self.time)))
                continue
            self.time += rng.random() < 0.5
            src = 10 + self.time // 8 + rng.randrange(self.crowd)
            dst = src + rng.choice([0, *[rng.randint(1, self.reach) * rng.choice([-1, 1])] * 12])
            time = self.time - (rng.randrange(25) if rng.random() < 0.1 else 0)
            events.append(("+", Edge(f"v{src}", f"v{dst}", rng.choice("AAB"), rng.choice([None, 0, 1, 2, 3, 3]), time)))
        return events

    def take(self, op, edge):
        (self.stream.insert if op == "+" else self.stream.delete)(edge)

    def judge(self, snapshot):
        for name, (pattern, semantics, report) in self.queries.items():
            before, now, changes = self.rows[name], self.expected(name), snapshot[name]
            added, removed = sorted(now - before), sorted(before - now) if report == "all" else []
            assert (rows_of(changes.added), rows_of(changes.removed)) == (added, removed), (semantics, pattern.text)
            assert (changes.added_count, changes.removed_count) == (len(added), len(removed))
            assert {*changes.added["_event"].to_pylist(), *changes.removed["_event"].to_pylist()} <= {
                self.stream.events - 1
            }
            self.rows[name] = now
            self.seen.update({"added": len(added), "removed": len(removed)})

    def crowd_a_pair(self):
        """Makes hubs of two vertices, whose neighbours are then looked up rather than read."""
        edge = self.rng.choice([*self.stream.live.values()] or [Edge("v10", "v11", "A", 1, 0)])
        self.ingest([("+", edge._replace(time=self.time))] * 150)

    def ingest(self, events=None):
        events = events or self.events()
        for event in events:
            self.take(*event)
        self.judge(self.store.ingest(table_of(events)))

    def stream_in_strides(self):
        events, stride = self.events(), self.rng.choice([1, 3, 8])
        snapshots, is_new = self.store.stream(table_of(events), stride=stride), False
        for op, edge in events:
            clock = self.stream.clock
            if is_new and op == "+" and clock is not None and edge.time // stride > clock // stride:
                self.judge(next(snapshots))
            self.take(op, edge)
            is_new = True
        self.judge(next(snapshots))
        assert not list(snapshots)

    def break_off_amid_a_stride(self):
        """The first commit stands, the process is lost, and the rest of the input comes later."""
        events, before = self.events(), self.store.info()["events"]
        session, commits = self.store._session, []

        def fail_the_second():
            commits.append(session.manifest.events)
            if len(commits) > 1:
                raise KeyboardInterrupt

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(writer, "COMMIT_SECONDS", -1)
            patch.setattr(session, "before_commit", fail_the_second)
            with pytest.raises(KeyboardInterrupt):
                list(self.store.stream(table_of(events), stride=10**6 + 1))
        self.reopen()
        self.rng.choice([self.store.compact, self.store.reset, self.check])()
        for event in events:
            self.take(*event)
        self.judge(self.store.ingest(table_of(events[self.store.info()["events"] - before :])))

    def delete_ids(self):
        ids = self.rng.sample(sorted(self.stream.live), min(len(self.stream.live), 4))
        for number in ids:
            self.stream.delete_id(number)
        self.judge(self.store.delete(ids=ids))

    def advance(self):
        self.time += self.rng.randrange(8)
        self.stream.advance(self.time)
        self.judge(self.store.advance(self.time))

    def ask_once(self):
        for name, (pattern, semantics, _) in self.queries.items():
            assert rows_of(self.store.match(pattern.text, semantics)) == sorted(self.rows[name]), pattern.text

    def replace_a_query(self):
        name = self.rng.choice(sorted(self.queries))
        self.watch(name, self.queries[name][1])

    def compact(self):
        self.store.compact()

    def reset(self):
        self.store.reset()

    def check(self):
        assert self.store.check() == []


def table_of(events):
    rows = [
        edge._asdict() | {"op": op, "src_label": kind_of(edge.src), "dst_label": kind_of(edge.dst)}
        for op, edge in events
    ]
    return pa.Table.from_pylist(rows, SCHEMA)


def rows_of(table):
    return sorted(zip(*(table[name].to_pylist() for name in table.column_names if name != "_event"), strict=True))


@pytest.mark.parametrize("seed", range(SEEDS))
def test_reports_are_the_differences_of_naive_fixpoints(seed, tmp_path, monkeypatch):
    rng = random.Random(seed)
    if seed % 2:  # what only large graphs do: pause, share the work, fill pages and forget vertices
        most_pairs = rng.choice([5, 30, 1000])
        monkeypatch.setattr(dual, "WORK_AT_ONCE", 0)
        monkeypatch.setattr(strong, "WORK_ALONE", 0)
        monkeypatch.setattr(strong, "WORK_AT_ONCE", 2000)
        monkeypatch.setattr(strong, "ENTRIES_AT_ONCE", 20)
        monkeypatch.setattr(strong, "StrideChanges", lambda *given: StrideChanges(*given[:3], most_pairs))
        monkeypatch.setattr(stale_balls, "TRIALS_PER_BALL", seed % 3)
        monkeypatch.setattr(simulation_rows, "PAGE_ENTRIES", 8)
        monkeypatch.setattr(maintenance, "FEWEST_VERTICES_TO_COLLECT", -1000)
    trial = Trial(rng, tmp_path / "store")
    trial.stream.insert(first := Edge("v10", "v11", "A", 1, 0))
    trial.store.ingest(table_of([("+", first)]))
    for number, semantics in enumerate([*SEMANTICS, *SEMANTICS]):
        trial.watch(f"q{number}", semantics)
    steps = [trial.ingest] * 8 + [trial.stream_in_strides] * 4 + [trial.delete_ids, trial.advance] * 2
    steps += [trial.break_off_amid_a_stride, trial.ask_once, trial.replace_a_query]
    steps += [trial.crowd_a_pair, trial.reopen, trial.compact, trial.reset, trial.check]
    for step in [trial.ingest, *rng.choices(steps, k=14), trial.ask_once, trial.check]:
        step()
    trial.store.close()
    assert trial.seen["added"]


@pytest.mark.parametrize("radius", [1, 2, 3])
def test_balls_follow_shortcuts_that_the_pattern_does_not_take(radius, tmp_path):
    """A ring simulates a shorter cycle in just those balls that shortcuts stretch over all of it."""
    rng, trial = random.Random(radius), Trial(random.Random(radius), tmp_path / "store")
    names, ring = "abcdef"[: 2 * radius], 2 * radius + 3
    ends = list(zip(names, names[1:] + names[0], strict=True))
    wanted = [PatternEdge(src, dst, True, lambda edge, *_: edge.label == "A") for src, dst in ends]
    text = "MATCH " + ", ".join(f"({src})-[:A]->({dst})" for src, dst in ends)
    trial.queries["q"] = Pattern(text, dict.fromkeys(names, bool), wanted), "strong-simulation", "all"
    trial.rows["q"] = set()
    trial.store.watch("q", text, "strong-simulation")
    trial.ingest([("+", Edge(f"v{n}", f"v{(n + 1) % ring}", "A", 0, 0)) for n in range(ring)])
    shortcuts = []
    for _ in range(50):
        if len(shortcuts) > rng.randrange(4, 10):
            trial.ingest([("-", shortcuts.pop(rng.randrange(len(shortcuts))))])
        else:
            src, dst = rng.sample(range(ring + 3 * (radius - 1)), 2)
            shortcuts.append(Edge(f"v{src}", f"v{dst}", "B", 0, 0))
            trial.ingest([("+", shortcuts[-1])])
    trial.store.close()
    assert trial.seen["added"]
    assert trial.seen["removed"]


@pytest.mark.parametrize("shape", ["ab ba", "ab bc ca", "ab ab aa"])
def test_balls_around_hubs_are_spared_only_if_their_rows_stay(shape, tmp_path, monkeypatch):
    """Edges come and go a few at a time, so the lists that balls read are amended again and again."""
    rng, trial, ends, verdicts = random.Random(shape), Trial(random.Random(1), tmp_path / "store"), shape.split(), set()
    labels, take = ["A", "B", "A"][: len(ends)], Prospects.take_centres
    monkeypatch.setattr(Prospects, "take_centres", lambda self: verdicts.update(self.verdicts.tolist()) or take(self))
    pairs = list(zip(ends, labels, strict=True))
    wanted = [PatternEdge(*pair, True, lambda edge, *_, label=label: edge.label == label) for pair, label in pairs]
    text = "MATCH " + ", ".join(f"({src})-[:{label}]->({dst})" for (src, dst), label in pairs)
    trial.queries["q"] = Pattern(text, dict.fromkeys("".join(ends), bool), wanted), "strong-simulation", "all"
    trial.rows["q"] = set()
    trial.store.watch("q", text, "strong-simulation")
    live = []
    for _ in range(40):
        gone = [live.pop(rng.randrange(len(live))) for _ in range(rng.randrange(7) if len(live) > 70 else 0)]
        names = (f"v{int(20 * rng.random() ** 2)}" for _ in range(2 * rng.randrange(1, 6) if live else 140))
        new = [Edge(src, dst, rng.choice("AABBC"), 0, 0) for src, dst in zip(names, names, strict=True)]
        trial.ingest([*(("-", edge) for edge in gone), *(("+", edge) for edge in new)])
        live += new
    trial.store.close()
    assert min(trial.seen["added"], trial.seen["removed"]) > 0
    assert verdicts == {0, 1, 2}  # balls that were not concerned, that were worked out, and whose centres lack support
