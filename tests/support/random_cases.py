"""Seeded random cases: a store's settings and the steps to take on it, as plain data."""

import random
from decimal import Decimal
from itertools import cycle
from typing import NamedTuple

from support.model import Model
from support.naive_search import Pattern
from support.random_clauses import ClauseDrawer
from support.random_patterns import (
    ATTRIBUTES,
    EDGE_ATTRIBUTES,
    VERTEX_ATTRIBUTES,
    VERTEX_VARIABLES,
    Drawer,
    PatternDrawer,
    World,
)
from support.random_rules import CHANGING_PARAMETERS, ParameterDrawer, RuleDrawer

TEXT_NAMES = ["7", "007", "ann", "Ann", "10", "anna", "é", "9", "bob", "b b", "-1", "z"]
INTEGER_NAMES = [7, 0, 10, 9, -1, 2**40, 71, 3, 100, 5, 17, 1]
EDGE_LABELS = ["TCP", "TCP", "TCP", "UDP", "0"]
VERTEX_LABELS = ["Comp", "Comp", "IP"]
ADDRESSES = ["10.0.0.7", "2001:db8::1", "10.1.255.255", "192.168.1.1", "ann", "::1", "9.255.255.255", "10.2.0.0", "7"]


class Open(NamedTuple):
    """Open the store, having closed it if it was open."""

    batch_size: int
    memory_window: Decimal | None
    threads: int
    reset_every: Decimal | None = None


class Declare(NamedTuple):
    vertices: list[dict]


class Update(NamedTuple):
    vertices: list[dict]  # all with the same columns


class SetParams(NamedTuple):
    name: str
    params: dict


class Ingest(NamedTuple):
    rows: list[dict]  # all with the same columns; an `op` of "-" marks a deletion
    form: str
    stride: Decimal | None  # with one, the rows go through `stream`


class Delete(NamedTuple):
    rows: list[dict]  # each has `id`, or `src`, `dst` and perhaps `label`


class Advance(NamedTuple):
    time: Decimal


class Watch(NamedTuple):
    name: str
    text: str
    pattern: Pattern
    semantics: str
    report: str
    backfill: bool
    count: bool
    limit: int | None
    params: dict | None = None


class Edit(NamedTuple):
    """Watch another version of a standing query, whose rows are identified by the same columns."""

    watch: Watch


class Unwatch(NamedTuple):
    name: str


class Search(NamedTuple):
    """A one-off match and count."""

    text: str
    pattern: Pattern
    semantics: str
    limit: int | None
    readonly: bool
    params: dict | None = None


class ListEdges(NamedTuple):
    vertex: str | int | None
    since: Decimal | None
    until: Decimal | None


class Check(NamedTuple):
    """Have the store compare its index with its definition."""


class Compact(NamedTuple):
    """Like the two below, it must change no result."""


class Reset(NamedTuple):
    """Have the store rebuild its index."""


class Restore(NamedTuple):
    """Make a backup, and go on with that in place of the store."""


class Case(NamedTuple):
    window: Decimal | None
    dates: bool  # whether times are given as timestamps
    steps: list


def draw_case(seed, patterns=None):
    drawer = CaseDrawer(random.Random(seed), patterns or (ClauseDrawer if seed % 2 else PatternDrawer))
    case = drawer.case()
    return case._replace(steps=list(drawer.with_upkeep(case.steps)))


def draw_changing_case(seed, *, edits=False):
    drawer = (EditingCaseDrawer if edits else ChangingCaseDrawer)(random.Random(seed), ParameterDrawer)
    case = drawer.case()
    return case._replace(steps=list(drawer.with_upkeep(case.steps)))


class CaseDrawer(Drawer):
    share_of_vertex_attributes = 0.4

    def __init__(self, rng, patterns):
        super().__init__(rng)
        self.times = self.pick("whole", "whole", "whole", "fractional", "fractional", "dates", "none")
        tick = Decimal(self.pick("0.1", "0.25", "0.000001") if self.times in ("fractional", "dates") else 1)
        self.world = world = World(
            names=self.pick(TEXT_NAMES, TEXT_NAMES, INTEGER_NAMES, ADDRESSES)[: self.pick(2, 3, 4, 5, 5, 6, 6, 8, 12)],
            edge_labels=self.pick([], EDGE_LABELS, [*EDGE_LABELS, None]),
            vertex_labels=self.pick([], VERTEX_LABELS, [*VERTEX_LABELS, None]),
            edge_attributes=self.some(EDGE_ATTRIBUTES, 0.7),
            vertex_attributes=self.some(VERTEX_ATTRIBUTES, self.share_of_vertex_attributes),
            start=Decimal(0 if self.times == "none" else self.pick(0, -20, 1_700_000_000)),
            tick=tick,
        )
        self.patterns = patterns(rng, world)
        self.window = self.pick(None, *(tick * ticks for ticks in (0, 4, 8, 12, 12, 16, 16, 24, 40)))
        self.patterns.window = self.window
        self.length = self.pick(30, 45) if self.window is None else self.pick(40, 80, 80, 160)
        self.popularity = [self.pick(1, 1, 6), *[1] * (len(world.names) - 1)]
        self.disorder = self.pick(0, 0, 0.1, 0.4)
        self.deletions = self.pick(0, 0.1, 0.25)
        self.missing = self.pick(0, 0.1, 0.3)
        self.loops = self.pick(0, 0.05, 0.2)
        self.first_event_with = {name: self.pick(0, 0, 0, 20) for name in world.edge_attributes}
        self.labels_on_edges = bool(world.vertex_labels) and self.chance(0.4)
        self.undeclared = {name: self.vertex(name) for name in world.names}
        self.vertex_label = {name: vertex.get("label") for name, vertex in self.undeclared.items()}
        self.graph = Model(self.window)  # without queries: it only tells what is live
        self.watched = {}
        self.planted = []  # the ends of the next edges

    def case(self):
        steps = [self.open(), self.declare(), *(self.watch() for _ in range(self.pick(0, 2, 2, 3, 3, 4)))]
        kinds = [self.ingest] * 9 + [self.watch, self.search] * 2
        kinds += [self.open, self.declare, self.advance, self.unwatch, self.list_edges, Check]
        kinds += [self.delete] * 3 * bool(self.deletions)
        kinds += self.further_kinds()
        steps.append(self.ingest())
        while self.graph.events < self.length:
            steps.append(self.pick(*kinds)())
        steps += [self.search(), ListEdges(None, None, None)]
        if self.window is not None:
            steps.append(Advance(self.now() + self.window + self.world.tick))
        return Case(self.window, self.times == "dates", [step for step in steps if step is not None])

    def further_kinds(self):
        return []

    def with_upkeep(self, steps):
        for step in steps:
            is_periodic = isinstance(step, Open) and self.chance(0.2)
            yield step._replace(reset_every=self.ticks(5, 20)) if is_periodic else step
            if self.chance(0.1):
                yield self.pick(Compact, Compact, Reset, Reset, Restore)()

    def now(self):
        return self.world.start if self.graph.clock is None else self.graph.clock

    def ticks(self, *choices):
        return self.world.tick * self.pick(*choices)

    def value(self, attribute):
        return None if self.chance(self.missing) else self.pick(*ATTRIBUTES[attribute])

    def vertex(self, name):
        label = {"label": self.pick(*self.world.vertex_labels)} if self.world.vertex_labels else {}
        return {"name": name, **label, **{key: self.value(key) for key in self.world.vertex_attributes}}

    def open(self):
        memory_window = None if self.chance(0.2) else self.ticks(0, 1, 3, 6)
        return Open(self.pick(1, 2, 3, 5, 8, 1000), memory_window, self.pick(1, 2, 3))

    def declare(self):
        busy = {edge[end] for edge in self.graph.live.values() for end in ("src", "dst")}
        names = self.some([name for name in self.undeclared if name not in busy], 0.85)
        if names and (self.world.vertex_labels or self.world.vertex_attributes):
            return Declare([self.undeclared.pop(name) for name in names])
        return None

    def ingest(self):
        attributes = [name for name, event in self.first_event_with.items() if event <= self.graph.events]
        attributes = self.some(attributes, 0.95)
        mixed = self.chance(0.5) and self.deletions > 0
        if self.watched and self.chance(0.6):
            self.plant(max((watch.pattern for watch in self.watched.values()), key=lambda pattern: len(pattern.edges)))
        rows = []
        for _ in range(self.pick(1, 3, 8, 15, 25)):
            edge = self.edge(attributes)
            if mixed and self.graph.events and self.chance(self.deletions):
                wanted = self.wanted_ends(with_label="label" in edge)
                self.graph.delete(wanted)
                # A deletion's time, if it has one, must not move the clock.
                time = {"time": self.pick(None, edge["time"] + self.ticks(5))} if "time" in edge else {}
                rows.append(dict.fromkeys(edge) | wanted | time | {"op": "-"})
            else:
                self.graph.insert(edge)
                rows.append(edge | {"op": "+"} if mixed else edge)
        # Only a typed column makes a store's names integers.
        untyped = ["columns", "dicts"] if isinstance(self.world.names[0], str) else []
        stride = self.ticks(1, 3, 10) if self.chance(0.3) else None
        return Ingest(rows, self.pick("table", "table", "batches", *untyped), stride)

    def plant(self, pattern):
        """Have the next edges form a pattern's shape, as a large one seldom comes about by chance."""
        names = self.rng.sample(self.world.names, len(self.world.names))
        name_of = dict(zip(VERTEX_VARIABLES, cycle(names)))
        for edge in pattern.edges:
            self.planted += [(name_of[edge.src], name_of[edge.dst])] * self.pick(1, 1, 2)

    def ends(self):
        if self.planted:
            return self.planted.pop(0)
        if self.graph.live and self.chance(0.15):
            other = self.pick(*self.graph.live.values())
            return other["src"], other["dst"]
        src, dst = self.rng.choices(self.world.names, self.popularity, k=2)
        if self.chance(self.loops):
            return src, src
        return src, dst if dst != src else self.pick(*(name for name in self.world.names if name != src))

    def edge(self, attributes):
        src, dst = self.ends()
        edge = {"src": src, "dst": dst, **{name: self.value(name) for name in attributes}}
        if self.times != "none":
            gap = -self.ticks(1, 2, 4, 8, 12, 16, 30) if self.chance(self.disorder) else self.ticks(0, 0, 1, 1, 1, 2)
            edge["time"] = self.now() + gap
        if self.world.edge_labels:
            edge["label"] = self.pick(*self.world.edge_labels)
        if self.labels_on_edges:
            edge |= {"src_label": self.vertex_label[src], "dst_label": self.vertex_label[dst]}
        return edge

    def wanted_ends(self, with_label):
        edge = self.pick(*self.graph.live.values()) if self.graph.live and self.chance(0.8) else self.edge([])
        return {key: edge.get(key) for key in ("src", "dst", "label")[: 3 if with_label else 2]}

    def wanted_id(self):
        live = self.graph.live and self.chance(0.8)
        return {"id": self.pick(*self.graph.live) if live else self.rng.randrange(self.graph.events + 3)}

    def delete(self):
        by_id, with_label, rows = self.chance(0.5), self.chance(0.6), []
        for _ in range(self.pick(1, 2, 6)):
            rows.append(self.wanted_id() if by_id else self.wanted_ends(with_label))
            self.graph.delete(rows[-1])
        return Delete(rows)

    def advance(self):
        self.graph.advance(time := self.now() + self.ticks(-3, 0, 1, 3, 8, 30))
        return Advance(time)

    def semantics(self):
        return self.pick(
            "isomorphism", "isomorphism", "homomorphism", *["cypher"] * isinstance(self.patterns, RuleDrawer)
        )

    def watch(self):
        name = f"query{self.rng.randrange(5)}"
        if name not in self.watched or self.chance(0.5):
            semantics, count = self.semantics(), self.chance(0.4)
            self.watched[name] = Watch(
                name,
                *self.patterns.draw(semantics),
                semantics=semantics,
                report=self.pick("all", "all", "all", "added"),
                backfill=self.chance(0.5),
                count=count,
                limit=self.pick(1, 3, 20) if not count and self.chance(0.2) else None,
                params=self.patterns.params,
            )
        return self.watched[name]

    def unwatch(self):
        return Unwatch(self.watched.pop(self.pick(*self.watched)).name) if self.watched else None

    def search(self):
        semantics = self.semantics()
        text, pattern = self.patterns.draw(semantics)
        return Search(text, pattern, semantics, self.pick(None, None, 1, 5), self.chance(0.4), self.patterns.params)

    def list_edges(self):
        since, until = (self.pick(None, self.now() - self.ticks(*ago)) for ago in ((3, 8), (0, 2)))
        return ListEdges(self.pick(None, *self.world.names[:3]), since, until)


class ChangingCaseDrawer(CaseDrawer):
    """Vertices and parameters change under the standing queries."""

    last_update, share_of_vertex_attributes = None, 0.95

    def further_kinds(self):
        return [self.update] * 10 + [self.set_params] * 6

    def update(self):
        if self.last_update and self.chance(0.1):
            return self.last_update  # which changes nothing
        columns = self.some(["label"] * bool(self.world.vertex_labels), 0.7) + self.some(
            self.world.vertex_attributes, 0.8
        )
        vertices = []
        for name in self.rng.sample(self.world.names, self.pick(1, 2, 2)):
            drawn = self.vertex(name)
            self.undeclared.pop(name, None)
            # A store may have forgotten a label that came with edges. The revision is a change in any case.
            vertices.append(
                {"name": name, "revision": self.rng.randrange(10**9)} | {key: drawn[key] for key in columns}
            )
        self.last_update = Update(vertices)
        return self.last_update

    def set_params(self):
        names = [name for name, watch in self.watched.items() if watch.params.keys() & CHANGING_PARAMETERS]
        if not names:
            return None
        watch = self.watched[self.pick(*names)]
        changing = sorted(watch.params.keys() & CHANGING_PARAMETERS)
        params = {name: self.patterns.value_of(name) for name in self.some(changing, 0.7) or changing}
        self.watched[watch.name] = watch._replace(params=watch.params | params)
        return SetParams(watch.name, params)


class EditingCaseDrawer(ChangingCaseDrawer):
    """The queries' texts and options change too."""

    def __init__(self, rng, patterns):
        super().__init__(rng, patterns)
        self.drafts = {}

    def further_kinds(self):
        return [self.update] * 3 + [self.set_params] * 2 + [self.edit] * 12

    def watch(self):
        before = dict(self.watched)
        if (watch := super().watch()) is not before.get(watch.name):
            self.drafts[watch.name] = self.patterns.draft
        return watch

    def edit(self):
        if not self.watched:
            return None
        old = self.watched[self.pick(*self.watched)]
        text, pattern, params = self.patterns.edited(self.drafts[old.name])
        params |= {name: old.params[name] for name in params.keys() & old.params.keys() & CHANGING_PARAMETERS}
        new = old._replace(text=text, pattern=pattern, params=params, backfill=self.chance(0.8))
        if self.chance(0.2):
            new = new._replace(count=self.chance(0.3), limit=None, report=self.pick("all", "all", "added"))
        if self.chance(0.15):
            new = new._replace(semantics=self.semantics())
        self.watched[old.name] = new
        return Edit(new)
