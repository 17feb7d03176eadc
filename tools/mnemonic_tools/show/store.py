"""Completes what `show` draws from a store: finds rows, the matches behind a row, and the attributes of edges."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mnemonic_store._explain.evidence import SAMPLE_ROWS, Binding, Evidence, through
from mnemonic_store._explain.rows import row_expressions, text_of
from mnemonic_store._patterns.ast import VertexField

from .choice import mentions
from .model import Edge, Findings, Match, Moment, Vertex
from .shapes import add_expansion

if TYPE_CHECKING:
    from mnemonic_store._api.control import QuerySpec


def find(evidence: Evidence, findings: Findings, spec: "QuerySpec", vertex: str | None, limit: int) -> None:
    """Up to `limit` of the live rows. Those that are single matches come with their edges."""
    if vertex is not None and not spec.is_search:
        rows = [row for row in evidence.rows(spec, None) if mentions(row, vertex)]
        findings.matches, findings.left_out = [Match(row) for row in rows[:limit]], len(rows[limit:])
        return
    spec = spec if vertex is None else through(spec, vertex)
    if spec.pattern.grouping or not spec.is_search:
        findings.matches = [Match(row) for row in evidence.rows(spec, limit)]
    else:
        for expansion in spec.pattern.expansions:
            for values, known in evidence.bindings(spec, expansion, limit - len(findings.matches)):
                findings.matches.append(match := Match(values))
                add_expansion(match, expansion, known)
    if len(findings.matches) == limit:
        findings.left_out = evidence.count(spec) - limit


def add_samples(evidence: Evidence, matches: Sequence[Match], spec: "QuerySpec", room: int) -> None:
    """Gives rows that do not name their edges the live matches behind them, until each has `room` edges."""
    pattern = spec.pattern
    if pattern.grouping and not set(pattern.grouping.keys) <= set(row_expressions(pattern).values()):
        return  # a row that hides one of its keys could be taken for another group's
    samples, is_whole = evidence.samples(spec, [match.values for match in matches])
    for match, sample in zip(matches, samples, strict=True):
        drawn = _add_varied(match, sample, room)
        if len(sample) > 1 or (sample and pattern.grouping):
            match.is_sample = not is_whole or drawn < len(sample) or len(sample) >= SAMPLE_ROWS
            share = "Some of the live matches" if match.is_sample else "Every live match"
            match.remark = f"{share} behind this row {'are' if match.is_sample else 'is'} shown."
        elif not sample:
            match.remark = "No live match is behind this row." if is_whole else "Name a --vertex to see its edges."


def fill(evidence: Evidence, edges: Sequence[Edge]) -> int:
    """Completes edges from their ids. Returns how many the store knows as other edges, and leaves those alone."""
    stored, strangers = evidence.edges([edge.id for edge in edges if edge.id is not None]), 0
    for edge in edges:
        if edge.id in stored:
            strangers += not _fill(edge, dict(stored[edge.id]))
        elif edge.id is not None:
            edge.is_gone = edge.id < evidence.next_id
            strangers += not edge.is_gone
    return strangers


def _add_varied(match: Match, sample: Sequence[Binding], room: int) -> int:
    """Draws first the matches that bring a new vertex, as long as there is room. Returns how many it drew."""
    first: list[Binding] = []
    later: list[Binding] = []
    seen = set[Any]()
    for expansion, known in sample:
        names = {value for field, value in known.items() if isinstance(field, VertexField)}
        (later if names <= seen else first).append((expansion, known))
        seen |= names
    for drawn, (expansion, known) in enumerate(first + later):
        if len(match.edges) >= room:
            return drawn
        add_expansion(match, expansion, known)
    return len(sample)


def _fill(edge: Edge, row: dict[str, Any]) -> bool:
    src, dst, time = Vertex(text_of(row.pop("src"))), Vertex(text_of(row.pop("dst"))), Moment.of(row.pop("time"))
    ends = {end for end in (edge.src, edge.dst) if end and not end.anonymous}
    if not ends <= {src, dst} or (edge.time and edge.time.micros != time.micros):
        return False
    edge.src, edge.dst, edge.directed, edge.time, edge.label = src, dst, True, time, row.pop("label")
    edge.attributes = {name: value for name, value in row.items() if value is not None}
    return True
