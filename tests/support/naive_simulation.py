"""Both simulations straight from their definitions, and a stream taken one event at a time."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple


class Edge(NamedTuple):
    src: str
    dst: str
    label: str
    size: int | None
    time: int


class PatternEdge(NamedTuple):
    src: str
    dst: str
    directed: bool
    fits: Callable  # takes the edge, and the vertices for this one's src and dst


class Pattern(NamedTuple):
    text: str
    variables: dict  # by name: a test of a vertex
    edges: list


def witnesses(wanted, edges, pairs):
    """The (src, dst) that the edges give a pattern edge, where both are related."""
    for edge in edges:
        for src, dst in [(edge.src, edge.dst)] + [(edge.dst, edge.src)] * (not wanted.directed):
            if (wanted.src, src) in pairs and (wanted.dst, dst) in pairs and wanted.fits(edge, src, dst):
                yield src, dst


def dual(pattern, edges):
    vertices = {end for edge in edges for end in (edge.src, edge.dst)}
    pairs = {(name, vertex) for name, passes in pattern.variables.items() for vertex in vertices if passes(vertex)}
    while True:
        unsupported = set()
        for wanted in pattern.edges:
            found = list(witnesses(wanted, edges, pairs))
            for end, name in enumerate((wanted.src, wanted.dst)):
                unsupported |= {(name, vertex) for vertex in vertices - {ends[end] for ends in found}} & pairs
        if not unsupported:
            return pairs if {name for name, _ in pairs} == set(pattern.variables) else set()
        pairs -= unsupported


def distances(start, links):
    found, hops = {start: 0}, 0
    while ring := {far for link in links for near, far in (link, link[::-1]) if near in found and far not in found}:
        hops += 1
        found |= dict.fromkeys(ring, hops)
    return found


def strong(pattern, edges):
    shape, links = [(edge.src, edge.dst) for edge in pattern.edges], {(edge.src, edge.dst) for edge in edges}
    radius = max(max(distances(name, shape).values()) for name in pattern.variables)

    @cache
    def simulate(ball):
        inside = [edge for edge in edges if edge.src in ball and edge.dst in ball]
        pairs = dual(pattern, inside)
        return pairs, {ends for wanted in pattern.edges for ends in witnesses(wanted, inside, pairs)}

    rows = set()
    for centre in {end for link in links for end in link}:
        pairs, witnessed = simulate(frozenset(far for far, hops in distances(centre, links).items() if hops <= radius))
        if centre in {vertex for _, vertex in pairs}:
            connected = distances(centre, witnessed)
            rows |= {(centre, name, vertex) for name, vertex in pairs if vertex in connected}
    return rows


SEMANTICS = {"dual-simulation": dual, "strong-simulation": strong}


class Stream:
    def __init__(self, window):
        self.window, self.clock, self.live, self.next_id, self.events = window, None, {}, 0, 0

    def advance(self, time):
        self.events += 1
        self.clock = time if self.clock is None else max(self.clock, time)
        self.live = {number: edge for number, edge in self.live.items() if not self._is_old(edge)}

    def insert(self, edge):
        self.advance(edge.time)
        if not self._is_old(edge):
            self.live[self.next_id] = edge
        self.next_id += 1

    def delete_id(self, number):
        self.events += 1
        self.live.pop(number, None)

    def delete(self, like):
        self.delete_id(min((number for number, edge in self.live.items() if edge[:3] == like[:3]), default=None))

    def _is_old(self, edge):
        return self.window is not None and self.clock - edge.time > self.window
