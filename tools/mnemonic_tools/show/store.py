"""Completes what `show` draws from a store: finds rows, the matches behind a row, and the attributes of edges."""

from collections.abc import Sequence
from itertools import accumulate, islice
from typing import TYPE_CHECKING, Any

from mnemonic_store._explain.lifetime import Lifetime
from mnemonic_store._explain.lookup import Lookup, through
from mnemonic_store._explain.rows import is_ordered, text_of
from mnemonic_store._explain.sample import Sample
from mnemonic_tools.common.terminal import counted

from .model import Edge, Findings, Match, Moment, Total, Vertex
from .shapes import add_evidence, add_expansion, hides_vertices, is_in_evidence, mentions, vertex_columns

if TYPE_CHECKING:
    from mnemonic_store._api.control import QuerySpec

# For each query, a page's filter gets so many names of vertices, and the values of so many edges, beyond those drawn.
_MOST_NAMES, _MOST_VALUED_EDGES = 1_000_000, 100_000


def find(lookup: Lookup, findings: Findings, spec: "QuerySpec", vertex: str | None, limit: int) -> None:
    """Up to `limit` of the live rows. Those that are single matches come with their edges."""
    pattern = spec.pattern
    if pattern.subqueries or pattern.groupings[1:] or is_ordered(pattern):
        _find_with_evidence(lookup, findings, spec, vertex, limit)
        return
    grouping = next(iter(pattern.groupings), None)
    has_totals = grouping and grouping.aggregates and hides_vertices(spec.pattern)
    if vertex is not None and (has_totals or not spec.is_search):  # narrowing the search would change such rows
        test = lookup.vertex_test(spec, vertex) if spec.is_search else lambda row: mentions(row, vertex, None)
        rows = filter(test, lookup.rows(spec, None))
        findings.matches, findings.left_out = list(map(Match, islice(rows, limit))), sum(1 for _ in rows)
        return
    spec = spec if vertex is None else through(spec, vertex)
    if grouping or not spec.is_search:
        findings.matches = [Match(row) for row in lookup.rows(spec, limit)]
    else:
        for expansion in spec.pattern.expansions:
            for values, known in lookup.bindings(spec, expansion, limit - len(findings.matches)):
                findings.matches.append(match := Match(values))
                add_expansion(match, expansion, known)
    if len(findings.matches) == limit:
        findings.left_out = lookup.count(spec) - limit


def _find_with_evidence(lookup: Lookup, findings: Findings, spec: "QuerySpec", vertex: str | None, limit: int) -> None:
    """For rows that depend on more than their own matches."""
    columns = vertex_columns(spec.pattern)
    rows = (
        (row, evidence)
        for row, evidence in lookup.cited_rows(spec)
        if vertex is None or mentions(row, vertex, columns) or is_in_evidence(evidence, vertex)
    )
    for row, evidence in islice(rows, limit):
        findings.matches.append(match := Match(row))
        add_evidence(match, evidence)
    if len(findings.matches) == limit:
        findings.left_out = lookup.count(spec) - limit if vertex is None else sum(1 for _ in rows)


def samples_of(
    lookup: Lookup, findings: Findings, matches: Sequence[Match], spec: "QuerySpec", size: int, vertex: str | None
) -> list[Sample]:
    is_current = findings.changes is None or lookup.are_all_changes(findings.query, *findings.changes)
    if not is_current and any(match.added_at is None and not match.removal for match in matches):
        findings.notes.append("A one-off query's rows do not say when it ran: these are the edges that are live now.")
    lives = [Lifetime(match.added_at, match.removed_at, is_current and not match.removal) for match in matches]
    return lookup.samples(spec, [(m.values, life) for m, life in zip(matches, lives, strict=True)], size, vertex)


def draw_sample(lookup: Lookup, match: Match, sample: Sample, spec: "QuerySpec", size: int) -> None:
    """Gives a row that does not name its edges about `size` of them, and says what they are."""
    for number, known in sample.matches():
        if len(match.edges) < size:
            add_expansion(match, spec.pattern.expansions[number], known)
    doubtful = len(sample.doubtful_edges)
    if not match.edges:
        if sample.is_cut_short:
            match.remark = "Other matches crowded this row's out of the search: narrow it with --vertex."
        elif spec.pattern.subqueries or spec.pattern.window is not None:
            match.remark = "No match behind this row counts any longer. With --evidence, a run keeps their edges."
        elif not (doubtful and lookup.other_events):
            match.remark = "The edges behind this row are gone: they are no longer in the store."
        else:
            match.remark = "No live edge is known to be this row's own."
    elif sample.is_cut_short or len(match.edges) < len(sample.edges):
        match.total = Total(len(sample.edges), not sample.is_cut_short)
        match.remark = f"This is a sample: {len(match.edges):,} of {match.total} live edges behind this row."
    elif match.removal:
        match.remark = "These are all of its edges that are still in the store."
    elif spec.pattern.groupings or len(match.edges) > len(spec.pattern.edges):
        match.remark = "Every live match behind this row is shown."
    if doubtful:
        others = f"{counted(doubtful, 'live edge')} with the same keys, which may be a later incident's"
        match.remark = f"{match.remark} Not drawn: {others}.".lstrip()


def add_words(lookup: Lookup, sampled: Sequence[tuple[Match, Sample]]) -> None:
    """What a page's filter needs of the edges that are not drawn. The smallest rows are served first."""
    partial = [(m, sample) for m, sample in sampled if m.total or (len(sample.edges) and len(sample.doubtful_edges))]
    partial.sort(key=lambda pair: len(pair[1].edges))
    named = partial[: _fitting([len(sample.names) for _, sample in partial], _MOST_NAMES)]
    valued = named[: _fitting([len(sample.edges) for _, sample in named], _MOST_VALUED_EDGES)]
    for match, _ in partial:
        match.unsearched = "names"
    for match, sample in named:
        match.names, match.unsearched = sample.names.to_pylist(), "names" if sample.is_cut_short else "values"
    for (match, sample), values in zip(valued, lookup.values([sample.edges for _, sample in valued]), strict=True):
        match.words, match.unsearched = list(dict.fromkeys(map(text_of, values))), "names" * sample.is_cut_short


def _fitting(sizes: Sequence[int], room: int) -> int:
    return sum(total <= room for total in accumulate(sizes))


def fill(lookup: Lookup, edges: Sequence[Edge]) -> int:
    """Completes edges from their ids. Returns how many the store knows as other edges, and leaves those alone."""
    stored, strangers = lookup.edges([edge.id for edge in edges if edge.id is not None]), 0
    for edge in edges:
        if edge.id in stored:
            strangers += not _fill(edge, dict(stored[edge.id]))
        elif edge.id is not None:
            edge.is_gone = edge.id < lookup.next_id
            strangers += not edge.is_gone
    return strangers


def _fill(edge: Edge, row: dict[str, Any]) -> bool:
    src, dst, time = Vertex(text_of(row.pop("src"))), Vertex(text_of(row.pop("dst"))), Moment.of(row.pop("time"))
    ends = {end for end in (edge.src, edge.dst) if end and not end.anonymous}
    if not ends <= {src, dst} or (edge.time and edge.time.micros != time.micros):
        return False
    edge.src, edge.dst, edge.directed, edge.time, edge.label = src, dst, True, time, row.pop("label")
    edge.attributes = {name: value for name, value in row.items() if value is not None}
    return True
