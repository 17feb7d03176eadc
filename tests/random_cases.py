"""Seeded random cases: a store's settings and the steps to take on it, as plain data.

A pattern is drawn as the model's structure, and its Cypher is written from that.
"""

import random
from decimal import Decimal
from itertools import combinations, cycle, pairwise
from typing import NamedTuple

from model import Apply, Field, Model, Pattern, PatternEdge

VERTEX_VARIABLES = "abcdefg"
EDGE_VARIABLES = "uvwxyz"
TEXT_NAMES = ["7", "007", "ann", "Ann", "10", "anna", "é", "9", "bob", "b b", "-1", "z"]
INTEGER_NAMES = [7, 0, 10, 9, -1, 2**40, 71, 3, 100, 5, 17, 1]
EDGE_LABELS = ["TCP", "TCP", "TCP", "UDP", "0"]
VERTEX_LABELS = ["Comp", "Comp", "IP"]
EDGE_ATTRIBUTES = {
    "port": [22, 22, 80, 0, -3, 1, 2],
    "size": [0, 1, 2, 3, 5, 8, 2**62],
    "score": [0.5, -1.25, 2.0, 0.0, 22.0],
    "user": ["ann", "anna", "Ann", "bob", "", "é", "7"],
    "ok": [True, True, False],
}
VERTEX_ATTRIBUTES = {"rank": [0, 1, 2, 3], "site": ["ann", "north", "no"]}
ATTRIBUTES = EDGE_ATTRIBUTES | VERTEX_ATTRIBUTES
COMPARISONS = ["=", "<>", "<", "<=", ">", ">="]
TEXT_TESTS = ["STARTS WITH", "ENDS WITH", "CONTAINS"]


class Open(NamedTuple):
    """Open the store, having closed it if it was open."""

    batch_size: int
    memory_window: Decimal | None
    threads: int
    reset_every: Decimal | None = None


class Declare(NamedTuple):
    vertices: list[dict]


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


class Unwatch(NamedTuple):
    name: str


class Search(NamedTuple):
    """A one-off match and count."""

    text: str
    pattern: Pattern
    semantics: str
    limit: int | None
    readonly: bool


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


class World(NamedTuple):
    """What a case's stream and its patterns have in common, so that the patterns find something."""

    names: list
    edge_labels: list
    vertex_labels: list
    edge_attributes: list[str]
    vertex_attributes: list[str]
    start: Decimal
    tick: Decimal  # the usual gap between two times


def draw_case(seed):
    drawer = CaseDrawer(random.Random(seed))
    case = drawer.case()
    return case._replace(steps=list(drawer.with_upkeep(case.steps)))


class Drawer:
    def __init__(self, rng):
        self.rng = rng

    def chance(self, probability):
        return self.rng.random() < probability

    def pick(self, *choices):
        return self.rng.choice(choices)

    def some(self, population, probability):
        return [item for item in population if self.chance(probability)]


class CaseDrawer(Drawer):
    def __init__(self, rng):
        super().__init__(rng)
        self.times = self.pick("whole", "whole", "whole", "fractional", "fractional", "dates", "none")
        tick = Decimal(self.pick("0.1", "0.25", "0.000001") if self.times in ("fractional", "dates") else 1)
        self.world = world = World(
            names=self.pick(TEXT_NAMES, TEXT_NAMES, INTEGER_NAMES)[: self.pick(2, 3, 4, 5, 5, 6, 6, 8, 12)],
            edge_labels=self.pick([], EDGE_LABELS, [*EDGE_LABELS, None]),
            vertex_labels=self.pick([], VERTEX_LABELS, [*VERTEX_LABELS, None]),
            edge_attributes=self.some(EDGE_ATTRIBUTES, 0.7),
            vertex_attributes=self.some(VERTEX_ATTRIBUTES, 0.4),
            start=Decimal(0 if self.times == "none" else self.pick(0, -20, 1_700_000_000)),
            tick=tick,
        )
        self.patterns = PatternDrawer(rng, world)
        self.window = self.pick(None, *(tick * ticks for ticks in (0, 4, 8, 12, 12, 16, 16, 24, 40)))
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
        steps.append(self.ingest())
        while self.graph.events < self.length:
            steps.append(self.pick(*kinds)())
        steps += [self.search(), ListEdges(None, None, None)]
        if self.window is not None:
            steps.append(Advance(self.now() + self.window + self.world.tick))
        return Case(self.window, self.times == "dates", [step for step in steps if step is not None])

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
            twin = self.pick(*self.graph.live.values())
            return twin["src"], twin["dst"]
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
        return self.pick("isomorphism", "isomorphism", "homomorphism")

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
            )
        return self.watched[name]

    def unwatch(self):
        return Unwatch(self.watched.pop(self.pick(*self.watched)).name) if self.watched else None

    def search(self):
        semantics = self.semantics()
        return Search(*self.patterns.draw(semantics), semantics, self.pick(None, None, 1, 5), self.chance(0.4))

    def list_edges(self):
        since, until = (self.pick(None, self.now() - self.ticks(*ago)) for ago in ((3, 8), (0, 2)))
        return ListEdges(self.pick(None, *self.world.names[:3]), since, until)


def apply(operator, *operands):
    return Apply(operator, operands)


class PatternDrawer(Drawer):
    def __init__(self, rng, world):
        super().__init__(rng)
        self.world = world
        self.edges = self.vertices = ()  # the variables of the pattern that is being drawn

    def draw(self, semantics):
        """A pattern's text and its structure."""
        room = len(self.world.names) if semantics == "isomorphism" else 4
        while max(map(max, ends := self.shape())) >= room:
            pass
        undirected = self.pick(0, 0, 0.3, 1)
        edges = tuple(
            PatternEdge(name, VERTEX_VARIABLES[src], VERTEX_VARIABLES[dst], not self.chance(undirected))
            for name, (src, dst) in zip(EDGE_VARIABLES, ends, strict=False)
        )
        self.edges = [edge.name for edge in edges]
        self.vertices = sorted({end for edge in edges for end in (edge.src, edge.dst)})

        labels, conditions, within = {}, [], None
        if self.chance(0.8):
            labels = self.labels()
            conditions = self.time_order() + [self.condition() for _ in range(self.pick(0, 0, 1, 1, 2))]
            within = self.duration(0, 1, 3, 6, 10) if self.chance(0.3) else None
        returned, columns, whole = self.result()

        clauses = [self.match_clauses(edges, labels)]
        clauses += ["WHERE " + " AND ".join(map(render, conditions))] if conditions else []
        clauses += [f"WITHIN {render(within)}"] if within is not None else []
        conditions += [apply("IN", Field(variable, "label"), *choices) for variable, choices in labels.items()]
        return " ".join(clauses + returned), Pattern(edges, tuple(conditions), within, columns, whole)

    def shape(self):
        """The ends of one to six edges, each of which touches an earlier one."""
        size = self.pick(1, 2, 2, 3, 3, 3, 4, 4, 5)
        match self.pick("path", "star", "tree", "tree", "cycle", "clique"):
            case "path":
                ends = list(pairwise(range(size + 1)))
            case "star":
                ends = [(0, leaf + 1) for leaf in range(size)]
            case "tree":
                ends = [(self.rng.randrange(child + 1), child + 1) for child in range(size)]
            case "cycle":
                ends = [*pairwise(range(size)), (size - 1, 0)]
            case _:
                ends = list(combinations(range(self.pick(3, 3, 4)), 2))
        while len(ends) < len(EDGE_VARIABLES) and self.chance(0.3):
            src, dst = self.pick(*ends)
            other, new = self.pick(*ends)[1], max(map(max, ends)) + 1
            ends.append(self.pick((src, dst), (src, dst), (dst, src), (src, src), (src, other), (dst, new)))
        flipped = self.pick(0, 0.5, 0.5, 1)
        return [pair[::-1] if self.chance(flipped) else pair for pair in ends]

    def labels(self):
        share, world = self.pick(0, 0.5, 1.5) / len(self.edges), self.world
        return {
            variable: [self.pick(*filter(None, choices)) for _ in range(self.pick(1, 1, 2))]
            for variables, choices in ((self.edges, world.edge_labels), (self.vertices, world.vertex_labels))
            for variable in self.some(variables if choices else [], share)
        }

    def match_clauses(self, edges, labels):
        def element(variable):
            return variable + (":" + "|".join(f"`{label}`" for label in labels[variable]) if variable in labels else "")

        paths = []
        for name, src, dst, directed in self.rng.sample(edges, len(edges)):
            forward = f"({element(src)})-[{element(name)}]-{'>' * directed}({element(dst)})"
            backward = f"({element(dst)}){'<' * directed}-[{element(name)}]-({element(src)})"
            paths.append(self.pick(forward, backward))
        return "MATCH " + self.pick(", ", ", ", " MATCH ").join(paths)

    def result(self):
        """The RETURN clause, if any, its columns, and the variables that it returns whole."""
        if self.chance(0.25):
            values = [self.number, self.text, self.text, self.condition, self.name, self.time]
            columns = {f"column{n}": self.pick(*values)() for n in range(self.pick(1, 2, 4))}
            return ["RETURN " + ", ".join(f"{render(value)} AS {name}" for name, value in columns.items())], columns, ()
        columns = {vertex: Field(vertex, "name") for vertex in self.vertices}
        columns |= {f"{edge}.{name}": Field(edge, name) for edge in self.edges for name in ("id", "time")}
        return (["RETURN *"], columns, (*self.vertices, *self.edges)) if self.chance(0.15) else ([], columns, ())

    def duration(self, *ticks):
        return self.world.tick * self.pick(*ticks)

    def time_order(self):
        times = [Field(edge, "time") for edge in self.edges]
        if self.chance(0.5):
            self.rng.shuffle(times)
        pairs = self.pick([], list(pairwise(times)), self.some(combinations(times, 2), 0.4))
        return [self.before(*pair) for pair in pairs]

    def before(self, early, late):
        less, more = self.pick(("<", ">"), ("<=", ">="))
        if self.chance(0.65):
            return self.pick(apply(less, early, late), apply(more, late, early))
        gap = self.duration(0, 1, 2, 5)
        offset = self.pick(gap, int(gap) if gap % 1 == 0 else float(gap))
        return self.pick(
            apply(less, apply("+", early, offset), late),
            apply(more, early, apply("-", late, offset)),
            apply(less, late, apply("+", offset, early)),
            apply(self.pick(*COMPARISONS), apply("-", late, early), gap),
            apply(less, apply("abs", apply("-", late, early)), gap),
            apply(self.pick("=", "<>"), early, late),
        )

    def condition(self, depth=2):
        if depth and self.chance(0.25):
            operator = self.pick("NOT", "OR", "OR", "AND")
            return apply(operator, *(self.condition(depth - 1) for _ in range(1 if operator == "NOT" else 2)))
        kinds = [self.attribute_test] * 3 + [self.number_test, self.text_test] * 2 + [self.name_test, self.time_test]
        return self.pick(*kinds)()

    def attribute(self, *names):
        """One of these attributes; mostly one that the stream has."""
        present = [name for name in names if name in self.world.edge_attributes + self.world.vertex_attributes]
        name = self.pick(*(present if present and self.chance(0.97) else names))
        return Field(self.pick(*(self.edges if name in EDGE_ATTRIBUTES else self.vertices)), name)

    def attribute_test(self):
        field = self.attribute(*ATTRIBUTES)
        values = ATTRIBUTES[field.name if self.chance(0.9) else self.pick(*ATTRIBUTES)]
        twin = Field(self.pick(*(self.edges if field.variable in self.edges else self.vertices)), field.name)
        comparison = self.pick(*(["=", "<>"] if field.name == "ok" or values is ATTRIBUTES["ok"] else COMPARISONS))
        return self.pick(
            apply(comparison, field, self.pick(*values)),
            apply(comparison, self.pick(*values), field),
            apply(comparison, field, twin),
            apply("IN", field, *self.some([*values, None], 0.6)),
            field if field.name == "ok" else apply(self.pick("IS NULL", "IS NOT NULL", "IS NOT NULL"), field),
        )

    def number(self, depth=2):
        if depth and self.chance(0.4):
            if self.chance(0.2):
                return apply(self.pick("abs", "-"), self.number(depth - 1))
            right = self.pick(2, 3, -2, 0.5, 0) if self.chance(0.5) else self.number(0)
            return apply(self.pick(*"+-*/%"), self.number(depth - 1), right)
        if self.chance(0.15):
            return Field(self.pick(*self.edges), "id")
        return self.attribute("port", "size", "score", "rank")

    def number_test(self):
        return apply(
            self.pick(*COMPARISONS), self.number(), self.number() if self.chance(0.6) else self.pick(0, 2, 1.5)
        )

    def name(self):
        return Field(self.pick(*self.vertices), "name")

    def text(self):
        if self.chance(0.3):
            return Field(self.pick(*self.edges, *self.vertices), "label")
        if self.chance(0.3) and isinstance(self.world.names[0], str):
            return self.name()
        return self.attribute("user", "site")

    def text_test(self):
        other = self.text() if self.chance(0.5) else self.pick("an", "n", "", "TCP", "Comp", "b")
        return apply(self.pick(*COMPARISONS, *TEXT_TESTS), self.text(), other)

    def name_test(self):
        names = [*self.world.names, 7, "7", "10", "007", "nobody"]
        return self.pick(
            apply(self.pick("=", "<>"), self.name(), self.pick(*names)),
            apply("IN", self.name(), *self.some(names, 0.5)),
            apply(self.pick(*COMPARISONS), self.name(), self.name()),
            apply(self.pick("<", ">="), self.name(), self.pick(*self.world.names)),
            apply(self.pick(*TEXT_TESTS), self.name(), self.pick("7", "1", "a", "n")),
        )

    def time(self):
        return Field(self.pick(*self.edges), "time")

    def time_test(self):
        return self.pick(
            apply(self.pick(*COMPARISONS), self.time(), self.world.start + self.duration(5, 15, 30)),
            apply(self.pick("=", "<>", ">"), apply("%", self.time(), self.duration(2, 3)), self.duration(0, 1)),
            apply("<=", self.time(), apply("+", self.time(), self.attribute("port", "score"))),
        )


def render(expression):
    """An expression as Cypher."""
    match expression:
        case Field(variable, name):
            return f"{variable}.{name}"
        case Apply("IN", (value, *items)):
            return f"({render(value)} IN [{', '.join(map(render, items))}])"
        case Apply("IS NULL" | "IS NOT NULL" as operator, (operand,)):
            return f"({render(operand)} {operator})"
        case Apply(operator, (operand,)):
            return f"({operator}({render(operand)}))"
        case Apply(operator, (left, right)):
            return f"({render(left)} {operator} {render(right)})"
        case Decimal():
            return f"{expression:f}s"
    return "null" if expression is None else repr(expression)
