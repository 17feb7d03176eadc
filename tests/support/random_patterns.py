"""Random patterns. Each is drawn as the model's structure, and its Cypher is written from that."""

import random
from datetime import timedelta
from decimal import Decimal
from itertools import combinations, pairwise
from typing import NamedTuple

from mnemonic_store._patterns.literals import UntypedText
from support.naive_search import Pattern, PatternEdge
from support.naive_values import GROUP, Apply, Every, Field

VERTEX_VARIABLES = "abcdefg"
EDGE_VARIABLES = "uvwxyz"
EDGE_ATTRIBUTES = {
    "port": [22, 22, 80, 0, -3, 1, 2],
    "size": [0, 1, 2, 3, 5, 8, 2**62],
    "score": [0.5, -1.25, 2.0, 0.0, 22.0],
    "user": ["ann", "anna", "Ann", "bob", "", "é", "7", "10.0.0.7"],
    "ok": [True, True, False],
}
VERTEX_ATTRIBUTES = {"rank": [0, 1, 2, 3], "site": ["ann", "north", "no", "::1"]}
ATTRIBUTES = EDGE_ATTRIBUTES | VERTEX_ATTRIBUTES
RANGES = ["10.0.0.0/8", "10.1.0.0/16", "10.0.0.7", "0.0.0.0/1", "192.168.0.0/16", "2001:db8::/32", "::/64"]
# They fit nothing, and make a list long.
FILLER_NAMES, FILLER_RANGES = [f"nobody{n}" for n in range(150)], [f"200.{n}.0.0/17" for n in range(150)]
FILLER_NUMBERS = range(1000, 1150)
COMPARISONS = ["=", "<>", "<", "<=", ">", ">="]
TEXT_TESTS = ["STARTS WITH", "ENDS WITH", "CONTAINS"]


class World(NamedTuple):
    """What a case's stream and its patterns have in common, so that the patterns find something."""

    names: list
    edge_labels: list
    vertex_labels: list
    edge_attributes: list[str]
    vertex_attributes: list[str]
    start: Decimal
    tick: Decimal  # the usual gap between two times


class Drawer:
    def __init__(self, rng):
        self.rng = rng

    def chance(self, probability):
        return self.rng.random() < probability

    def pick(self, *choices):
        return self.rng.choice(choices)

    def some(self, population, probability):
        return [item for item in population if self.chance(probability)]


def apply(operator, *operands):
    return Apply(operator, operands)


def render(expression):
    """An expression as Cypher, without parameters."""
    return PatternDrawer(random.Random(0), world=None).render(expression)


class PatternDrawer(Drawer):
    def __init__(self, rng, world):
        super().__init__(rng)
        self.world = world
        self.edges = self.vertices = ()  # the variables of the pattern that is being drawn
        self.params, self.share_of_params = {}, 0

    def draw(self, semantics):
        """A pattern's text and its structure. Its parameters are left in `params`."""
        self.params, self.share_of_params = {}, self.pick(0, 0, 0.5)
        edges = self.pattern_edges(room=len(self.world.names) if semantics == "isomorphism" else 4)
        self.edges = [edge.name for edge in edges if not edge.lengths]
        self.vertices = sorted({end for edge in edges for end in (edge.src, edge.dst)})

        labels, conditions, within = {}, [], None
        has_several = sum(max(edge.lengths or [1]) for edge in edges) > 1
        if self.chance(0.8):
            labels, conditions = self.labels([edge.name for edge in edges]), self.conditions()
            within = self.duration(0, 1, 3, 6, 10) if self.chance(0.3) and has_several else None
        returned, *result = self.result()

        clauses = [self.match_clauses(edges, labels)]
        clauses += ["WHERE " + " AND ".join(map(self.render, conditions))] if conditions else []
        clauses += [f"WITHIN {self.render(within)}"] if within is not None else []
        conditions += [self.has_label(variable, choices) for variable, choices in labels.items()]
        return " ".join(clauses + returned), Pattern(edges, tuple(conditions), within, *result)

    def pattern_edges(self, room):
        while max(map(max, ends := self.shape())) >= room:
            pass
        undirected = self.pick(0, 0, 0.3, 1)
        return tuple(
            PatternEdge(name, VERTEX_VARIABLES[src], VERTEX_VARIABLES[dst], not self.chance(undirected))
            for name, (src, dst) in zip(EDGE_VARIABLES, ends, strict=False)
        )

    def conditions(self):
        return self.time_order() + [self.condition() for _ in range(self.pick(0, 0, 1, 1, 2))]

    def has_label(self, variable, choices):
        return apply(":", Field(variable, "label"), *choices)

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

    def labels(self, edges):
        share, world = self.pick(0, 0.5, 1.5) / len(edges), self.world
        return {
            variable: [self.pick(*filter(None, choices)) for _ in range(self.pick(1, 1, 2))]
            for variables, choices in ((edges, world.edge_labels), (self.vertices, world.vertex_labels))
            for variable in self.some(variables if choices else [], share)
        }

    def match_clauses(self, edges, labels):
        def element(variable):
            return variable + (":" + "|".join(f"`{label}`" for label in labels[variable]) if variable in labels else "")

        paths = []
        for name, src, dst, directed, lengths, is_backward, _ in self.rng.sample(edges, len(edges)):
            inside = element(name) + (f"*{lengths[0]}..{lengths[-1]}" if lengths else "")
            forward = f"({element(src)})-[{inside}]-{'>' * directed}({element(dst)})"
            backward = f"({element(dst)}){'<' * directed}-[{inside}]-({element(src)})"
            paths.append(backward if (is_backward if lengths else self.chance(0.5)) else forward)
        return "MATCH " + self.pick(", ", ", ", " MATCH ").join(paths)

    def result(self):
        """The RETURN clause, if any, its columns, and the variables that it returns whole."""
        if self.chance(0.25):
            columns = {f"column{n}": self.value() for n in range(self.pick(1, 2, 4))}
            return [f"RETURN {', '.join(self.named(columns))}"], columns, ()
        columns, variables = self.default_columns()
        return (["RETURN *"], columns, variables) if self.chance(0.15) else ([], columns, ())

    def default_columns(self):
        columns = {vertex: Field(vertex, "name") for vertex in self.vertices}
        columns |= {f"{edge}.{name}": Field(edge, name) for edge in self.edges for name in ("id", "time")}
        return columns, (*self.vertices, *self.edges)

    def named(self, values):
        return [f"{self.render(value)} AS {name}" for name, value in values.items()]

    def value(self):
        return self.pick(self.number, self.text, self.text, self.condition, self.name, self.time)()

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
        return self.pick(*kinds, self.label_test, *[self.address_test] * (4 if "10.0.0.7" in self.world.names else 1))()

    def label_test(self):
        variable = self.pick(*self.edges, *self.vertices)
        labels = ["Comp", "IP"] if variable in self.vertices else ["TCP", "UDP", "0"]
        return apply(":", Field(variable, "label"), *self.rng.sample(labels, self.pick(1, 1, 2)))

    def address_test(self):
        is_name = isinstance(self.world.names[0], str) and self.chance(0.7)
        return apply("cidr", self.name() if is_name else self.text(), *self.some(RANGES, 0.4))

    def attribute(self, *names):
        """One of these attributes; mostly one that the stream has."""
        present = [name for name in names if name in self.world.edge_attributes + self.world.vertex_attributes]
        name = self.pick(*(present if present and self.chance(0.97) else names))
        return Field(self.pick(*(self.edges if name in EDGE_ATTRIBUTES else self.vertices)), name)

    def attribute_test(self):
        field = self.attribute(*ATTRIBUTES)
        values = ATTRIBUTES[field.name]
        other = Field(self.pick(*(self.edges if field.variable in self.edges else self.vertices)), field.name)
        comparison = self.pick(*(["=", "<>"] if field.name == "ok" else COMPARISONS))
        return self.pick(
            apply(comparison, field, self.pick(*values)),
            apply(comparison, self.pick(*values), field),
            apply(comparison, field, other),
            apply("IN", field, *self.some(values, 0.6)),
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

    def render(self, expression):
        """An expression as Cypher."""
        render = self.render
        match expression:
            case Field(variable, "length"):
                return f"size({variable})"
            case Field(variable, name):
                return name if variable == GROUP else f"{variable}.{name}"
            case Every(path, (edge,), condition):
                return f"ALL({edge} IN {path} WHERE {render(condition)})"
            case Every(path, names, condition):
                return f"ALL(({', '.join(names)}) IN steps({path}) WHERE {render(condition)})"
            case Apply("IN", (value, *items)):
                filler = {str: FILLER_NAMES, bool: []}.get(type(items[0]), FILLER_NUMBERS) if items else []
                return f"({render(value)} IN {self.render_list(items, filler)})"
            case Apply(":", (Field(variable), *labels)):
                return f"({variable}:{'|'.join(f'`{label}`' for label in labels)})"
            case Apply("cidr", (value, *items)):
                return f"cidr({render(value)}, {self.render_list(items, FILLER_RANGES)})"
            case Apply("IS NULL" | "IS NOT NULL" as operator, (operand,)):
                return f"({render(operand)} {operator})"
            case Apply(operator, (operand,)):
                return f"({operator}({render(operand)}))"
            case Apply(operator, (left, right)):
                return f"({render(left)} {operator} {render(right)})"
        is_duration = isinstance(expression, Decimal)
        if self.chance(self.share_of_params):
            return self.parameter(timedelta(microseconds=int(expression * 10**6)) if is_duration else expression)
        return f"{expression:f}s" if is_duration else "null" if expression is None else repr(expression)

    def render_list(self, items, filler):
        if self.chance(self.share_of_params):
            return self.parameter([*items, *(filler if items and self.chance(0.5) else [])])
        return f"[{', '.join(map(self.render, items))}]"

    def parameter(self, value):
        items = value if isinstance(value, list) else [value]
        if self.chance(0.5) and "" not in items and not isinstance(value, timedelta):  # as from the command line
            value = [UntypedText(item) for item in value] if items is value else UntypedText(value)
        self.params[name := f"given{len(self.params)}"] = value
        return f"${name}"
