"""The naive model's queries. Their rows are a function of the live edges, the vertices and the clock."""

from collections import defaultdict
from decimal import Decimal
from typing import NamedTuple

from support.naive_values import GROUP, MATCHES, PARAMETERS, Subquery, Walk, evaluate, fields_in, subqueries_in, total


class PatternEdge(NamedTuple):
    name: str
    src: str
    dst: str
    directed: bool
    lengths: range | None = None  # of a path
    is_backward: bool = False  # a path that is written, and so listed, from `dst` to `src`
    clause: int = 0  # which MATCH has it


class Grouping(NamedTuple):
    """After it, a key or an aggregate is `Field(GROUP, name)`, and a vertex or an edge that is a key is itself."""

    variables: tuple[str, ...]
    keys: dict  # name -> expression
    aggregates: dict  # name -> function, expression and perhaps a percentile's share
    conditions: tuple
    carried: tuple = ()  # names and expressions of earlier aggregates that go along with all their keys


class Call(NamedTuple):
    subquery: Subquery
    aggregates: dict
    conditions: tuple = ()  # of a WITH that follows, and passes everything on


class Pattern(NamedTuple):
    edges: tuple[PatternEdge, ...]  # each one touches an earlier one
    conditions: tuple
    within: Decimal | None
    columns: dict  # name -> expression
    whole: tuple[str, ...] = ()  # the variables whose every field is returned as well
    stages: tuple[Grouping | Call, ...] = ()
    window: Decimal | None = None
    lateness: Decimal = Decimal(0)
    lasting: tuple[str, ...] | None = None  # the columns that a removal must show, if not all

    @property
    def groupings(self):
        return [stage for stage in self.stages if isinstance(stage, Grouping)]

    @property
    def expressions(self):
        found = [*self.conditions, *self.columns.values()]
        for stage in self.stages:
            found += stage.keys.values() if isinstance(stage, Grouping) else [stage.subquery]
            found += [*stage.conditions, *(aggregate[1] for aggregate in stage.aggregates.values())]
        return found

    @property
    def subqueries(self):
        return [subquery for expression in self.expressions for subquery in subqueries_in(expression)]


class Row(NamedTuple):
    matches: frozenset  # behind it
    bound: dict  # as `evaluate` takes it
    passes: bool = True  # its stage's conditions


class Moment(NamedTuple):
    live: dict  # id -> the edge's fields
    vertices: dict  # name -> the vertex's fields
    clock: Decimal | None  # by which deadlines pass
    aged_to: Decimal | None  # the clock by which edges leave a query's own window
    horizon: Decimal | None  # the largest clock less the store's window so far


class Search:
    """One query at one moment. `spend` is told how many edges are tried."""

    def __init__(self, moment, pattern, semantics, params, spend):
        self.moment, self.pattern, self.semantics, self.spend = moment, pattern, semantics, spend
        self.given, self.steps = {PARAMETERS: params, MATCHES: self._inner_matches}, {}

    def rows(self):
        """By the ids and names that a match binds, or by a group's keys. Some may not pass the last conditions."""
        pattern, rows = self.pattern, {}
        late = [test for test in pattern.conditions if subqueries_in(test)]
        early = [test for test in pattern.conditions if not subqueries_in(test)]
        anchored = [subquery for subquery in pattern.subqueries if subquery.side]
        for match in self._matches(Subquery(pattern.edges, early, pattern.within), {}, self.given):
            key, bound = frozenset((name, identity(value)) for name, value in match.items()), match | self.given
            if all(self._sees_its_span(subquery, match) for subquery in anchored) and holds(late, bound):
                rows[key] = Row(frozenset([key]), bound | {GROUP: {}})
        for stage in pattern.stages:
            passing = {key: row for key, row in rows.items() if row.passes}
            rows = self._grouped(stage, passing) if isinstance(stage, Grouping) else self._called(stage, passing)
            rows = {key: row._replace(passes=holds(stage.conditions, row.bound)) for key, row in rows.items()}
        return rows

    def _sees_its_span(self, subquery, match):
        time, (*_, clock, _, horizon) = match[subquery.anchor]["time"], self.moment
        if subquery.side == "AFTER":
            return clock > time + subquery.within + self.pattern.lateness
        return clock >= time + self.pattern.lateness and (horizon is None or time - subquery.within >= horizon)

    def _grouped(self, grouping, rows):
        members = defaultdict(list)
        for row in rows.values():
            wholes = [identity(row.bound[variable]) for variable in grouping.variables]
            members[*wholes, *(evaluate(key, row.bound) for key in grouping.keys.values())].append(row)
        groups = {}
        for key, some in members.items():
            first = some[0].bound
            values = {name: evaluate(value, first) for name, value in (*grouping.keys.items(), *grouping.carried)}
            values |= totals(grouping.aggregates, [row.bound for row in some])
            bound = {name: first[name] for name in grouping.variables} | self.given | {GROUP: values}
            groups[key] = Row(frozenset().union(*(row.matches for row in some)), bound)
        return groups

    def _called(self, call, rows):
        called = {}
        for key, row in rows.items():
            values = totals(call.aggregates, self._inner_matches(call.subquery, row.bound))
            called[key] = Row(row.matches, row.bound | {GROUP: row.bound[GROUP] | values})
        return called

    def _inner_matches(self, subquery, outer):
        shared = {end: outer[end] for edge in subquery.edges for end in (edge.src, edge.dst) if end in outer}
        return [outer | match for match in self._matches(subquery, shared, outer)]

    def _matches(self, pattern, shared, outer):
        partial, known, waiting = [shared], set(outer), list(pattern.conditions)
        anchor = outer[pattern.anchor] if pattern.side else None
        for wanted in pattern.edges:
            known |= {wanted.name, wanted.src, wanted.dst}
            due = [test for test in waiting if all(used.variable in known for used in fields_in(test))]
            waiting = [test for test in waiting if all(test is not done for done in due)]
            ways = (self._walks if wanted.lengths else self._extensions)(partial, wanted, bool(anchor))
            partial = [
                bound
                for bound in ways
                if self._fits_semantics(pattern, bound)
                and holds(due, outer | bound)
                and is_within(pattern, bound, anchor)
            ]
        return partial

    def _fits_semantics(self, pattern, bound):
        if self.semantics != "cypher":
            return self.semantics == "homomorphism" or is_injective(bound)
        named = [edge for edge in pattern.edges if edge.name in bound]
        used = [(wanted.clause, edge["id"]) for wanted in named for edge in edges_of(bound[wanted.name])]
        return len(set(used)) == len(used)

    def _walks(self, partial, wanted, is_anchored):
        """Every way to give one more path its live edges."""
        steps = defaultdict(list)
        for step in self._extensions([{}], PatternEdge("edge", "from", "to", wanted.directed), is_anchored):
            steps[step["from"]["name"]].append(step)
        for bound in partial:
            starts = [bound[wanted.src]] if wanted.src in bound else self.moment.vertices.values()
            walks = [Walk((), (start,)) for start in starts]
            for length in range(1, wanted.lengths.stop):
                walks = [
                    Walk((*walk.edges, step["edge"]), (*walk.vertices, step["to"]))
                    for walk in walks
                    if self.semantics != "isomorphism" or is_injective(dict(enumerate(walk.vertices)))
                    for step in steps[walk.vertices[-1]["name"]]
                ]
                self.spend(len(walks))
                for edges, vertices in walks if length in wanted.lengths else ():
                    begun = bound | {wanted.src: vertices[0]}
                    if begun.get(wanted.dst, vertices[-1]) is vertices[-1]:
                        order = -1 if wanted.is_backward else 1
                        yield begun | {wanted.dst: vertices[-1], wanted.name: Walk(edges[::order], vertices[::order])}

    def _extensions(self, partial, wanted, is_anchored):
        """Every way to give one more pattern edge a live edge."""
        if (wanted, is_anchored) not in self.steps:
            self.steps[wanted, is_anchored] = self._steps_by_ends(wanted, None if is_anchored else self.pattern.window)
        for bound in partial:
            ends = tuple(bound[end]["name"] if end in bound else None for end in (wanted.src, wanted.dst))
            self.spend(len(steps := self.steps[wanted, is_anchored][ends]))
            yield from (bound | step for step in steps)

    def _steps_by_ends(self, wanted, window):
        by_ends, vertices = defaultdict(list), self.moment.vertices  # None stands for any vertex
        for edge in self.moment.live.values():
            forward = edge["src"], edge["dst"]
            if window is None or self.moment.aged_to - edge["time"] <= window:
                for src, dst in {forward} if wanted.directed else {forward, forward[::-1]}:
                    if wanted.src != wanted.dst or src == dst:
                        step = {wanted.src: vertices[src], wanted.dst: vertices[dst], wanted.name: edge}
                        for ends in ((src, dst), (src, None), (None, dst), (None, None)):
                            by_ends[ends].append(step)
        return by_ends


def holds(conditions, bound):
    return all(evaluate(condition, bound) is True for condition in conditions)


def totals(aggregates, bounds):
    return {
        name: total(function, [evaluate(value, bound) for bound in bounds], *share)
        for name, (function, value, *share) in aggregates.items()
    }


def edges_of(value):
    return value.edges if isinstance(value, Walk) else [value]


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


def is_within(pattern, bound, anchor):
    if pattern.within is None:
        return True
    named = [bound[edge.name] for edge in pattern.edges if edge.name in bound]
    places = [(edge["time"], edge["id"]) for value in named for edge in edges_of(value)]
    first, last = min(places), max(places)
    if anchor is None:
        return last[0] - first[0] <= pattern.within
    if pattern.side == "AFTER":
        return first > (anchor["time"], anchor["id"]) and last[0] <= anchor["time"] + pattern.within
    return last < (anchor["time"], anchor["id"]) and first[0] >= anchor["time"] - pattern.within


def row_of(pattern, bound):
    row = {column: evaluate(expression, bound) for column, expression in pattern.columns.items()}
    for variable in pattern.whole:
        fields = bound[variable].items()
        row |= {f"{variable}.{name}": value for name, value in fields if name not in ("name", "src", "dst")}
    return row
