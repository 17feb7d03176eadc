"""A naive store: it takes one event at a time, and finds every query's rows afresh after each.

It shares no code with the product.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from support.naive_search import Moment, Pattern, Search, row_of, totals
from support.naive_values import GROUP

EITHER = "expired or changed"  # where one event both ages edges and brings some, and each alone would do


class Change(NamedTuple):
    kind: str  # "added", or a removal's reason
    event: int
    row: dict


class OutOfPatience(Exception):
    """The model has tried as many edges as it was allowed to."""


@dataclass
class Query:
    pattern: Pattern
    semantics: str
    params: dict
    rows: dict = field(default_factory=dict)  # those that pass, as `Search.rows` gives them
    shown: dict = field(default_factory=dict)  # their columns
    changes: list[Change] = field(default_factory=list)  # since they were last taken

    @property
    def reads_the_clock(self):
        return self.pattern.window is not None or bool(self.pattern.subqueries)


class Model:
    def __init__(self, window, patience=math.inf):
        self.window = window
        self.patience = patience
        self.clock = self.horizon = None
        self.clock_after = []  # each event
        self.live = {}  # id -> the edge's fields
        self.vertices = {}  # name -> the vertex's fields
        self.updated = set()  # vertices whose label an update has set
        self.counters = Counter()
        self.queries = {}
        self.searched = self._now()  # after the last event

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
            if (label := edge.pop(f"{end}_label", None)) is not None and edge[end] not in self.updated:
                self.declare({"name": edge[end], "label": label})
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

    def update(self, vertices):
        before = {name: dict(vertex) for name, vertex in self.vertices.items()}
        for vertex in vertices:
            self.declare(vertex)
            self.updated |= {vertex["name"]} if "label" in vertex else set()
        present = [(before.get(vertex["name"], {"name": vertex["name"]}), vertex) for vertex in vertices]
        if any(old.get(key) != value for old, new in present for key, value in new.items()):
            self._end_event("changed")

    def set_params(self, name, params):
        query = self.queries[name]
        if query.params != query.params | params:
            query.params = query.params | params
            self._end_event("changed")

    def watch(self, name, pattern, semantics, backfill, params=None):
        query = self.queries[name] = Query(pattern, semantics, params or {})
        self._take_rows(query, self._rows(query, self._now()), reports_added=backfill)

    def edit(self, name, pattern, semantics, backfill, params):
        """The rows of both versions have the same keys."""
        old, new = self.queries[name], Query(pattern, semantics, params)
        rows = {key: row for key, row in self._rows(new, self._now()).items() if row.passes}
        new.changes = [Change("changed", self.events, old.shown[key]) for key in old.rows if key not in rows]
        self.queries[name], new.rows = new, old.rows
        self._take_rows(new, rows, reports_added=backfill)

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
        if self.window is not None:
            self.horizon = max(self.clock - self.window, -math.inf if self.horizon is None else self.horizon)
        for edge in list(filter(self._too_old, self.live.values())):
            del self.live[edge["id"]]
            self.counters["expired"] += 1

    def search(self, pattern, semantics, params=None):
        rows = self._rows(Query(pattern, semantics, params or {}), self._now())
        return {key: row_of(pattern, row.bound) for key, row in rows.items() if row.passes}

    def _end_event(self, cause):
        before, now = self.searched, self._now()
        for query in self.queries.values():
            if now.live.keys() != before.live.keys() or cause == "changed" or query.reads_the_clock:
                rows = self._rows(query, now)
                if gone := [key for key in query.rows if key not in rows or not rows[key].passes]:
                    reasons = self._reasons(query, gone, rows) if cause == "expired" else [cause] * len(gone)
                    for key, reason in zip(gone, reasons, strict=True):
                        query.changes.append(Change(reason, self.events, self._removed(query, key, rows.get(key))))
                self._take_rows(query, rows, reports_added=True)
        self.searched = now
        self.clock_after.append(self.clock)

    def _take_rows(self, query, rows, reports_added):
        rows = {key: row for key, row in rows.items() if row.passes}
        shown = {key: row_of(query.pattern, row.bound) for key, row in rows.items()}
        if reports_added:
            query.changes += [Change("added", self.events, shown[key]) for key in rows if key not in query.rows]
        query.rows, query.shown = rows, shown

    def _reasons(self, query, gone, rows):
        """For removals by an insertion or an advance."""
        pattern, before, now = query.pattern, self.searched, self._now()
        if not pattern.subqueries and len(pattern.stages) < 2:
            kept = [rows[key].matches if key in rows else set() for key in gone]
            lost = [query.rows[key].matches - matches for key, matches in zip(gone, kept, strict=True)]
            return ["expired" if matches else "changed" for matches in lost]
        unaged = now._replace(live=before.live | now.live, aged_to=before.clock, horizon=before.horizon)
        without_ageing = self._rows(query, unaged)
        otherwise = "changed" if now.clock == before.clock or (self.window, pattern.window) == (None, None) else EITHER
        return ["expired" if key in without_ageing and without_ageing[key].passes else otherwise for key in gone]

    def _removed(self, query, key, after):
        """A group is shown as it is after the event, if need be without any match."""
        pattern, bound = query.pattern, query.rows[key].bound
        if pattern.lasting is not None or not pattern.stages:
            return query.shown[key]
        emptied = bound | {GROUP: bound[GROUP] | totals(pattern.stages[-1].aggregates, [])}
        return row_of(pattern, after.bound if after else emptied)

    def _now(self):
        return Moment(dict(self.live), self.vertices, self.clock, self.clock, self.horizon)

    def _rows(self, query, moment):
        return Search(moment, query.pattern, query.semantics, query.params, self._spend).rows()

    def _spend(self, tries):
        self.patience -= tries
        if self.patience < 0:
            raise OutOfPatience
