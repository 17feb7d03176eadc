"""A naive store: it takes one event at a time, and finds every match afresh after each.

It shares no code with the product. Times and durations are `Decimal` seconds, which keeps them exact.
"""

import ipaddress
import math
import operator
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

MICROSECOND = Decimal("0.000001")
GROUP = ""


class Field(NamedTuple):
    """A field of a pattern's vertex or edge. Any other expression is an `Apply`, an `Every` or a constant."""

    variable: str
    name: str


class Apply(NamedTuple):
    operator: str  # as Cypher spells it; `IN`, `:` and `cidr` have the list's items as their further operands
    operands: tuple


class Every(NamedTuple):
    """A condition on each edge of a path or, with two names, on each two in a row."""

    path: str
    names: tuple[str, ...]
    condition: object


class PatternEdge(NamedTuple):
    name: str
    src: str
    dst: str
    directed: bool
    lengths: range | None = None  # of a path
    is_backward: bool = False  # a path that is written, and so listed, from `dst` to `src`


class Grouping(NamedTuple):
    """After it, a key or an aggregate is `Field(GROUP, name)`, and a vertex or an edge that is a key is itself."""

    variables: tuple[str, ...]
    keys: dict  # name -> expression
    aggregates: dict  # name -> function and expression
    conditions: tuple


class Pattern(NamedTuple):
    edges: tuple[PatternEdge, ...]  # each one touches an earlier one
    conditions: tuple
    within: Decimal | None
    columns: dict  # name -> expression
    whole: tuple[str, ...] = ()  # the variables whose every field is returned as well
    grouping: Grouping | None = None


class Change(NamedTuple):
    kind: str  # "added", "expired", "deleted" or, for a group that has lost no match, "changed"
    event: int
    row: dict


class Walk(NamedTuple):
    """What a path is bound to."""

    edges: tuple
    vertices: tuple

    def get(self, name):
        if name == "length":
            return len(self.edges)
        return tuple(vertex["name"] for vertex in self.vertices) if name == "vertices" else self.listed(name)

    def listed(self, name):
        return tuple(edge.get(name) for edge in self.edges)

    def items(self):
        return [(name, self.listed(name)) for edge in self.edges for name in edge]


class Group(NamedTuple):
    matches: frozenset
    fields: dict  # as `evaluate` takes them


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
    if isinstance(expression, Every):
        edges, names = bound[expression.path].edges, expression.names
        runs = [dict(zip(names, edges[start:], strict=False)) for start in range(len(edges) - len(names) + 1)]
        return all_hold([evaluate(expression.condition, bound | run) for run in runs])
    if not isinstance(expression, Apply):
        return expression
    name, operands = expression
    values = [evaluate(operand, bound) for operand in operands]
    if name in ORDERINGS:
        left, right = values
        return ORDERINGS[name](left, right) if left is not None and KINDS[type(left)] == KINDS[type(right)] else None
    if name in ("=", "<>", "IN", "cidr", *TEXT_TESTS) and any(map(is_name, operands)):
        values = [str(value) if type(value) is int else value for value in values]
    match name, values:
        case "=", [left, right]:
            return equal(left, right)
        case "<>", [left, right]:
            return negation(equal(left, right))
        case "IN", [value, *items]:
            return any_holds([equal(value, item) for item in items])
        case ":", [label, *labels]:
            return label in labels
        case "cidr", [value, *ranges]:
            return is_in_ranges(value, ranges) if isinstance(value, str) else None
        case "OR", _:
            return any_holds(values)
        case "AND", _:
            return all_hold(values)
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


def all_hold(values):
    return negation(any_holds([negation(value) for value in values]))


def is_in_ranges(text, ranges):
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return False
    return any(address in ipaddress.ip_network(written) for written in ranges)


def total(function, values):
    values = [value for value in values if value is not None]
    if function != "sum":
        return len(set(values) if function == "count distinct" else values)
    if all(isinstance(value, int) for value in values):
        return fitted(sum(values))
    return math.fsum(values)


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
    if isinstance(expression, Every):
        inside = fields_in(expression.condition)
        along = {Field(expression.path, used.name) for used in inside if used.variable in expression.names}
        return {Field(expression.path, "id"), *along, *(u for u in inside if u.variable not in expression.names)}
    if isinstance(expression, Apply):
        return {found for operand in expression.operands for found in fields_in(operand)}
    return {expression} if isinstance(expression, Field) else set()


# The store


@dataclass
class Query:
    pattern: Pattern
    semantics: str
    rows: dict  # as `Model.search` gives them
    groups: dict
    changes: list[Change] = field(default_factory=list)  # since they were last taken


class Model:
    def __init__(self, window, patience=math.inf):
        self.window = window
        self.patience = patience
        self.clock = None
        self.clock_after = []  # each event
        self.live = {}  # id -> the edge's fields
        self.searched = set()  # the live edges after the last event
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
        query = self.queries[name] = Query(pattern, semantics, *self._answer(pattern, semantics))
        if backfill:
            query.changes += [Change("added", self.events, row) for row in query.rows.values()]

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
        for query in self.queries.values() if self.live.keys() != self.searched else ():
            rows, groups = self._answer(query.pattern, query.semantics)
            for key, row in query.rows.items():
                if key not in rows and query.pattern.grouping:
                    query.changes.append(self._group_removal(query, reason, key, groups.get(key)))
                elif key not in rows:
                    query.changes.append(Change(reason, self.events, row))
            query.changes += [Change("added", self.events, row) for key, row in rows.items() if key not in query.rows]
            query.rows, query.groups = rows, groups
        self.searched = set(self.live)
        self.clock_after.append(self.clock)

    def _group_removal(self, query, reason, key, after):
        """It shows the group as it is after the event, if need be without any match."""
        before = query.groups[key]
        nothing = dict.fromkeys(query.pattern.grouping.aggregates, 0)
        after = after or Group(frozenset(), before.fields | {GROUP: before.fields[GROUP] | nothing})
        has_lost = reason == "deleted" or before.matches - after.matches
        return Change(reason if has_lost else "changed", self.events, row_of(query.pattern, after.fields))

    def search(self, pattern, semantics):
        """Every result row, by the ids and names that its match binds, or by its group's keys."""
        return self._answer(pattern, semantics)[0]

    def _answer(self, pattern, semantics):
        matches = {tuple(map(identity, bound.values())): bound for bound in self._matches(pattern, semantics)}
        if not pattern.grouping:
            return {key: row_of(pattern, bound) for key, bound in matches.items()}, {}
        groups = groups_of(pattern.grouping, matches)
        tests = pattern.grouping.conditions
        passing = [key for key, group in groups.items() if all(evaluate(test, group.fields) is True for test in tests)]
        return {key: row_of(pattern, groups[key].fields) for key in passing}, groups

    def _matches(self, pattern, semantics):
        partial, known, waiting = [{}], set(), list(pattern.conditions)
        for wanted in pattern.edges:
            known |= {wanted.name, wanted.src, wanted.dst}
            due = [test for test in waiting if all(used.variable in known for used in fields_in(test))]
            waiting = [test for test in waiting if all(test is not done for done in due)]
            ways = self._walks(partial, wanted, semantics) if wanted.lengths else self._extensions(partial, wanted)
            partial = [
                bound
                for bound in ways
                if (semantics == "homomorphism" or is_injective(bound))
                and all(evaluate(test, bound) is True for test in due)
                and is_within(pattern, bound)
            ]
        return partial

    def _walks(self, partial, wanted, semantics):
        """Every way to give one more path its live edges."""
        steps = defaultdict(list)
        for step in self._extensions([{}], PatternEdge("edge", "from", "to", wanted.directed)):
            steps[step["from"]["name"]].append(step)
        for bound in partial:
            starts = [bound[wanted.src]] if wanted.src in bound else self.vertices.values()
            walks = [Walk((), (start,)) for start in starts]
            for length in range(1, wanted.lengths.stop):
                walks = [
                    Walk((*walk.edges, step["edge"]), (*walk.vertices, step["to"]))
                    for walk in walks
                    if semantics == "homomorphism" or is_injective(dict(enumerate(walk.vertices)))
                    for step in steps[walk.vertices[-1]["name"]]
                ]
                self._spend(len(walks))
                for edges, vertices in walks if length in wanted.lengths else ():
                    begun = bound | {wanted.src: vertices[0]}
                    if begun.get(wanted.dst, vertices[-1]) is vertices[-1]:
                        order = -1 if wanted.is_backward else 1
                        yield begun | {wanted.dst: vertices[-1], wanted.name: Walk(edges[::order], vertices[::order])}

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
            self._spend(len(steps))
            yield from (bound | step for step in steps)

    def _spend(self, tries):
        self.patience -= tries
        if self.patience < 0:
            raise OutOfPatience


def groups_of(grouping, matches):
    members = defaultdict(dict)
    for match, bound in matches.items():
        wholes = [identity(bound[variable]) for variable in grouping.variables]
        members[*wholes, *(evaluate(key, bound) for key in grouping.keys.values())][match] = bound
    groups = {}
    for key, bounds in members.items():
        first = next(iter(bounds.values()))
        fields = {name: evaluate(expression, first) for name, expression in grouping.keys.items()}
        for name, (function, expression) in grouping.aggregates.items():
            fields[name] = total(function, [evaluate(expression, bound) for bound in bounds.values()])
        groups[key] = Group(frozenset(bounds), {name: first[name] for name in grouping.variables} | {GROUP: fields})
    return groups


def is_injective(bound):
    if Walk not in map(type, bound.values()):
        return len(set(map(id, bound.values()))) == len(bound)
    elements = [
        id(element)
        for value in bound.values()
        for element in ((*value.edges, *value.vertices[1:-1]) if isinstance(value, Walk) else (value,))
    ]
    return len(set(elements)) == len(elements)


def identity(element):
    if isinstance(element, Walk):
        return element.get("id"), element.get("vertices")
    return element["id"] if "id" in element else element["name"]


def is_within(pattern, bound):
    if pattern.within is None:
        return True
    values = [bound[edge.name] for edge in pattern.edges if edge.name in bound]
    times = [edge["time"] for value in values for edge in (value.edges if isinstance(value, Walk) else [value])]
    return max(times) - min(times) <= pattern.within


def row_of(pattern, bound):
    row = {column: evaluate(expression, bound) for column, expression in pattern.columns.items()}
    for variable in pattern.whole:
        fields = bound[variable].items()
        row |= {f"{variable}.{name}": value for name, value in fields if name not in ("name", "src", "dst")}
    return row
