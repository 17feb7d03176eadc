"""Gathers what `show` draws, from a file of results, a store, or both."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mnemonic_store import PatternError, UsageError
from mnemonic_store._patterns.ast import EdgeField, Pattern
from mnemonic_store._planner.spec import ISOMORPHISM, QuerySpec
from mnemonic_tools.common.query_files import QueryFile
from mnemonic_tools.common.terminal import counted

from .choice import choose, mentions
from .model import Findings, Match
from .shapes import add_columns, add_spelling, describes, known_fields, noted_attributes

if TYPE_CHECKING:
    from .store import Source


@dataclass(frozen=True)
class ShowOptions:
    """Which matches the user asks for."""

    files: Sequence[QueryFile]
    semantics: str | None  # of those files
    unique: bool
    names: Collection[str]
    vertex: str | None
    limit: int  # matches of a query
    sample: int  # edges of a row that stands for many matches


@dataclass
class Picture:
    findings: list[Findings]
    vertices: dict[str, dict[str, Any]] = field(default_factory=dict)  # their labels and attributes, by name


def from_results(path: Path, source: "Source | None", wish: ShowOptions) -> Picture:
    queries = _Queries(source, wish)
    chosen, names = choose(path, queries.pattern, wish.names, wish.vertex, wish.limit)
    _require_known(wish.names, names, str(path))
    return _completed(chosen, queries, source, wish)


def from_store(source: "Source", wish: ShowOptions) -> Picture:
    queries, files = _Queries(source, wish), {file.name: file for file in wish.files}
    _require_known(wish.names, [*files, *source.standing], "the store")
    chosen = [Findings(name) for name in dict.fromkeys([*files, *wish.names]) or source.standing]
    if not chosen:
        raise UsageError("the store has no standing query: give a pattern with --query FILE")
    for findings in chosen:
        try:
            _search(findings, source, queries[findings.query], wish)
        except PatternError as error:
            if findings.query in files:
                raise PatternError(f"{files[findings.query].path}: {error}") from None
            findings.notes.append(f"Not searched: {error}")  # a standing query may wait for an attribute to come
    return _completed(chosen, queries, source, wish)


class _Queries:
    """The definitions at hand: the `--query` files, and else the store's."""

    def __init__(self, source: "Source | None", wish: ShowOptions) -> None:
        self._source, self._parsed = source, dict[str, QuerySpec]()
        for file in wish.files:
            if source:
                self._parsed[file.name] = source.asked(file.pattern, wish.semantics, wish.unique)
            else:  # nothing is searched for, so the pattern's functions are not needed
                self._parsed[file.name] = QuerySpec(file.pattern, wish.semantics or ISOMORPHISM)

    def __contains__(self, name: str) -> bool:
        return name in self._parsed or (self._source is not None and name in self._source.standing)

    def __getitem__(self, name: str) -> QuerySpec:
        if self._source and name not in self._parsed:
            self._parsed[name] = self._source.spec(name)
        return self._parsed[name]

    def pattern(self, name: str) -> Pattern | None:
        """If the query's rows are made of its edges."""
        return self[name].pattern if name in self and self[name].is_search else None


def _require_known(wanted: Collection[str], names: Sequence[str], place: str) -> None:
    for name in wanted:
        if name not in names:
            raise UsageError(f"--name {name} is no query of {place}, which has: {', '.join(names[:20]) or 'none'}")


def _search(findings: Findings, source: "Source", spec: QuerySpec, wish: ShowOptions) -> None:
    if lack := _lack(spec):
        findings.notes.append(f"Not searched: {lack}")
        return
    if spec.is_search:
        source.find(findings, spec, wish.vertex, wish.limit)
        return
    for row in source.rows(spec, None if wish.vertex else wish.limit):
        if wish.vertex is None or mentions(row, wish.vertex):
            if len(findings.matches) < wish.limit:
                findings.matches.append(Match(row))
            else:
                findings.left_out += 1
    if not wish.vertex:
        findings.left_out = source.count(spec) - len(findings.matches)


def _lack(spec: QuerySpec) -> str | None:
    unmet = [ref.name for ref in spec.extras.function_refs if not ref.is_met]
    return f"the query needs {' and '.join(unmet)}. Give the file that has it with --plugin." if unmet else None


def _completed(chosen: list[Findings], queries: _Queries, source: "Source | None", wish: ShowOptions) -> Picture:
    for findings in chosen:
        if findings.query in queries:
            _add_edges(findings, queries[findings.query], source, wish.sample)
        for match in findings.matches:
            if not match.edges and not match.roles:
                add_columns(match)
        edges = [edge for match in findings.matches for edge in match.edges]
        if source and (strangers := source.fill(edges)):
            findings.notes.append(f"The store does not have {counted(strangers, 'edge')} of these: is it another one?")
        for match in findings.matches:
            ends = dict.fromkeys(end for edge in match.edges for end in (edge.src, edge.dst) if end)
            named = {vertex: roles for vertex, roles in match.roles.items() if not vertex.anonymous}
            match.roles = {end: match.roles.get(end, []) for end in ends} | named
        if not source and not all(match.roles for match in findings.matches):
            findings.notes.append("To see which vertices the edges join, give --store or the pattern's --query file.")
        if findings.left_out:
            findings.notes.insert(0, f"{findings.left_out:,} more left out: raise --limit, or narrow with --vertex.")
        findings.sort()
    names = {v.name for findings in chosen for match in findings.matches for v in match.roles if not v.anonymous}
    # The rarest come first, so that a flood does not bury them.
    chosen.sort(key=lambda findings: (not findings.matches, len(findings.matches) + findings.left_out))
    return Picture(chosen, source.describe(sorted(names)) if source else {})


def _add_edges(findings: Findings, spec: QuerySpec, source: "Source | None", sample: int) -> None:
    pattern, bare = spec.pattern, [match for match in findings.matches if not match.edges]
    findings.pattern, findings.noted = pattern.text, noted_attributes(pattern)
    if not spec.is_search:
        return
    fitting = [match for match in bare if describes(pattern, match.values)]
    if len(fitting) < len(bare):
        findings.notes.append("Some rows have other columns than this query has now, and are drawn without it.")
    if source:
        # A removed row's edges are not among the live ones, unless it stands for a group.
        vague = [m for m in fitting if not _names_its_edges(m, pattern) and (pattern.grouping or not m.fate)]
        if vague and (lack := _lack(spec)):
            findings.notes.append(f"The edges behind these rows were not searched for: {lack}")
        else:
            with suppress(PatternError):  # the store lacks an attribute, so the rows are drawn from their columns
                source.add_samples(vague, spec, sample)
    for match in fitting:
        if not match.edges:
            _add_pattern(match, pattern)


def _names_its_edges(match: Match, pattern: Pattern) -> bool:
    return all(
        EdgeField(number, "id") in known
        for spelling in pattern.spellings
        if (known := known_fields(spelling, match.values)) is not None
        for number in range(len(spelling.edges))
    )


def _add_pattern(match: Match, pattern: Pattern) -> None:
    """Where the row does not tell how long its paths are, only its vertices are certain."""
    fits = [(s, known) for s in pattern.spellings if (known := known_fields(s, match.values)) is not None]
    if fits:
        add_spelling(match, *fits[0], with_edges=len(fits) == 1)
