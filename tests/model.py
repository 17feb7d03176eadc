"""A naive store: it takes one event at a time, and finds every match afresh after each.

It shares no code with the product. Times and durations are `Decimal` seconds, which keeps them exact.
"""

import math
import operator
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

MICROSECOND = Decimal("0.000001")


class Field(NamedTuple):
    """A field of a pattern's vertex or edge. Any other expression is an `Apply` or a plain constant."""

    variable: str
    name: str


class Apply(NamedTuple):
    operator: str  # as Cypher spells it; `IN` has the list's items as its further operands
    operands: tuple


class PatternEdge(NamedTuple):
    name: str
    src: str
    dst: str
    directed: bool


class Pattern(NamedTuple):
    edges: tuple[PatternEdge, ...]  # each one touches an earlier one
    conditions: tuple
    within: Decimal | None
    columns: dict  # name -> expression
    whole: tuple[str, ...] = ()  # the variables whose every field is returned as well


class Change(NamedTuple):
    kind: str  # "added", "expired" or "deleted"
    event: int
    row: dict


class OutOfPatience(Exception):
    """The model has tried as many edges as it was allowed to."""


# Values


ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
TEXT_TESTS = {"STARTS WITH": str.startswith, "ENDS WITH": str.endswith, "CONTAINS": operator.contains}
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
KINDS = {bool: "boolean", str: "text", int: "number", float: "number", Decimal: "number", type(None): None}


def evaluate(expression, bound):
    """The value of an expression, given the fields of what each variable is bound to. None is missing."""
    if isinstance(expression, Field):
        return bound[expression.variable].get(expression.name)
    if not isinstance(expression, Apply):
        return expression
    name, operands = expression
    values = [evaluate(operand, bound) for operand in operands]
    if name in ORDERINGS:
        left, right = values
        return ORDERINGS[name](left, right) if left is not None and KINDS[type(left)] == KINDS[type(right)] else None
    if name in ("=", "<>", "IN", *TEXT_TESTS) and any(map(is_name, operands)):
        values = [str(value) if type(value) is int else value for value in values]
    match name, values:
        case "=", [left, right]:
            return equal(left, right)
        case "<>", [left, right]:
            return negation(equal(left, right))
        case "IN", [value, *items]:
            return any_holds([equal(value, item) for item in items])
        case "OR", _:
            return any_holds(values)
        case "AND", _:
            return negation(any_holds([negation(value) for value in values]))
        case "NOT", [value]:
            return negation(value)
        case "IS NULL", [value]:
            return value is None
        case "IS NOT NULL", [value]:
            return value is not None
    if name in TEXT_TESTS:
        return TEXT_TESTS[name](*values) if all(isinstance(value, str) for value in values) else None
    return calculate(name, *values) if all(KINDS[type(value)] == "number" for value in values) else None


def is_name(expression):
    return isinstance(expression, Field) and expression.name in ("name", "label")


def equal(left, right):
    if left is None or right is None:
        return None
    return KINDS[type(left)] == KINDS[type(right)] and left == right


def negation(value):
    return not value if isinstance(value, bool) else None


def any_holds(values):
    if any(value is True for value in values):
        return True
    return False if all(value is False for value in values) else None


def calculate(name, left, right=None):
    if right is None:
        return fitted(abs(left) if name == "abs" else -left)
    if name in "/%" and right == 0:
        return None
    if name == "/":
        return float(left) / float(right)
    if {type(left), type(right)} == {Decimal, float}:
        convert = float if name == "*" else lambda value: Decimal(value).quantize(MICROSECOND)
        left, right = convert(left), convert(right)
    if name == "%":
        return math.fmod(left, right) if float in (type(left), type(right)) else sign(left) * (abs(left) % abs(right))
    return fitted(ARITHMETIC[name](left, right))


def fitted(number):
    return float(number) if isinstance(number, int) and not -(2**63) <= number < 2**63 else number


def sign(number):
    return -1 if number < 0 else 1


def fields_in(expression):
    if isinstance(expression, Apply):
        return {found for operand in expression.operands for found in fields_in(operand)}
    return {expression} if isinstance(expression, Field) else set()


# The store


@dataclass
class Query:
    pattern: Pattern
    semantics: str
    matches: dict  # as `Model.search` gives them
    changes: list[Change] = field(default_factory=list)  # since they were last taken


class Model:
    def __init__(self, window, patience=math.inf):
        self.window = window
        self.patience = patience
        self.clock = None
        self.clock_after = []  # each event
        self.live = {}  # id -> the edge's fields
        self.vertices = {}  # name -> the vertex's fields
        self.counters = Counter()
        self.queries = {}

    @property
    def events(self):
        return len(self.clock_after)

    def declare(self, vertex):
        self.vertices.setdefault(vertex["name"], {}).update(vertex)

    def insert(self, offered):
        edge = dict(offered, id=self.counters["inserted"] + self.counters["late"])
        edge.setdefault("time", Decimal(edge["id"]))
        for end in ("src", "dst"):
            self.declare({"name": edge[end]})
            if f"{end}_label" in edge:
                self.declare({"name": edge[end], "label": edge.pop(f"{end}_label")})
        self._move_clock(edge["time"])
        if self._too_old(edge):
            self.counters["late"] += 1
        else:
            self.counters["inserted"] += 1
            self.live[edge["id"]] = edge
        self._end_event("expired")

    def delete(self, wanted):
        """Delete the live edge with the lowest id among those that have all the `wanted` fields."""
        fitting = [id_ for id_, edge in self.live.items() if all(edge.get(key) == wanted[key] for key in wanted)]
        if fitting:
            del self.live[min(fitting)]
        self.counters["deleted" if fitting else "missed"] += 1
        self._end_event("deleted")

    def advance(self, time):
        self._move_clock(time)
        self._end_event("expired")

    def watch(self, name, pattern, semantics, backfill):
        query = self.queries[name] = Query(pattern, semantics, self.search(pattern, semantics))
        if backfill:
            query.changes += [Change("added", self.events, row) for row in query.matches.values()]

    def unwatch(self, name):
        del self.queries[name]

    def take_changes(self, name):
        query = self.queries[name]
        taken, query.changes = query.changes, []
        return taken

    def _too_old(self, edge):
        return self.window is not None and self.clock - edge["time"] > self.window

    def _move_clock(self, time):
        self.clock = time if self.clock is None else max(self.clock, time)
        for edge in list(filter(self._too_old, self.live.values())):
            del self.live[edge["id"]]
            self.counters["expired"] += 1

    def _end_event(self, reason):
        for query in self.queries.values():
            before, after = query.matches, self.search(query.pattern, query.semantics)
            query.changes += [Change(reason, self.events, row) for key, row in before.items() if key not in after]
            query.changes += [Change("added", self.events, row) for key, row in after.items() if key not in before]
            query.matches = after
        self.clock_after.append(self.clock)

    def search(self, pattern, semantics):
        """The result row of every match, by the ids and names that it binds."""
        partial, known, waiting = [{}], set(), list(pattern.conditions)
        for wanted in pattern.edges:
            known |= {wanted.name, wanted.src, wanted.dst}
            due = [test for test in waiting if all(used.variable in known for used in fields_in(test))]
            waiting = [test for test in waiting if all(test is not done for done in due)]
            partial = [
                bound
                for bound in self._extensions(partial, wanted)
                if (semantics == "homomorphism" or len(set(map(id, bound.values()))) == len(bound))
                and all(evaluate(test, bound) is True for test in due)
                and is_within(pattern, bound)
            ]
        return {tuple(map(identity, bound.values())): row_of(pattern, bound) for bound in partial}

    def _extensions(self, partial, wanted):
        """Every way to give one more pattern edge a live edge."""
        by_ends = defaultdict(list)  # None stands for any vertex
        for edge in self.live.values():
            forward = edge["src"], edge["dst"]
            for src, dst in {forward} if wanted.directed else {forward, forward[::-1]}:
                if wanted.src != wanted.dst or src == dst:
                    step = {wanted.src: self.vertices[src], wanted.dst: self.vertices[dst], wanted.name: edge}
                    for ends in ((src, dst), (src, None), (None, dst), (None, None)):
                        by_ends[ends].append(step)
        for bound in partial:
            steps = by_ends[tuple(bound[end]["name"] if end in bound else None for end in (wanted.src, wanted.dst))]
            self.patience -= len(steps)
            if self.patience < 0:
                raise OutOfPatience
            yield from (bound | step for step in steps)


def identity(element):
    return element["id"] if "id" in element else element["name"]


def is_within(pattern, bound):
    if pattern.within is None:
        return True
    times = [bound[edge.name]["time"] for edge in pattern.edges if edge.name in bound]
    return max(times) - min(times) <= pattern.within


def row_of(pattern, bound):
    row = {column: evaluate(expression, bound) for column, expression in pattern.columns.items()}
    for variable in pattern.whole:
        fields = bound[variable].items()
        row |= {f"{variable}.{name}": value for name, value in fields if name not in ("name", "src", "dst")}
    return row
