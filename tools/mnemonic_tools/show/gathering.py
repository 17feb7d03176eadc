"""Gathers what `show` draws, from a file of results, a store, or both."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from mnemonic_store import UsageError
from mnemonic_store._explain.lookup import Lookup
from mnemonic_store._explain.rows import Row, is_ordered, why_not_searchable
from mnemonic_store._explain.sample import Sample
from mnemonic_tools.common.query_files import blaming
from mnemonic_tools.common.terminal import counted

from . import store
from .choice import Choice, choose
from .model import Findings, Match, Picture
from .shapes import (
    add_columns,
    add_pattern,
    describes,
    hides_vertices,
    is_in_evidence,
    mentions,
    name_evidence,
    names_its_edges,
    noted_attributes,
    vertex_columns,
)

if TYPE_CHECKING:
    from mnemonic_store._api.control import QuerySpec


@dataclass(frozen=True)
class Gatherer:
    specs: Mapping[str, "QuerySpec"]  # of the `--query` files, and else the store's
    lookup: Lookup | None
    names: Collection[str]  # of the queries to show; none means all
    vertex: str | None
    limit: int  # matches of a query
    sample: int  # edges of a row that stands for many matches
    is_for_page: bool

    def from_results(self, path: Path) -> Picture:
        chosen, names = choose(path, self._choice)
        self._require_known(names, str(path))
        return self._completed(chosen)

    def from_store(self, files: Mapping[str, Path | None]) -> Picture:
        assert self.lookup
        self._require_known(list(self.specs), "the store")
        chosen = [Findings(name) for name in dict.fromkeys([*files, *self.names]) or self.specs]
        if not chosen:
            raise UsageError("the store has no standing query: give a pattern with --query FILE")
        for findings in chosen:
            if lack := _lack(spec := self.specs[findings.query]):
                findings.notes.append(f"Not searched: {lack}")
                continue
            if findings.query in files:
                with blaming(files[findings.query]):
                    self.lookup.check(spec)
            findings.notes += [f"Note: {problem}" for problem in self.lookup.problems(spec)]
            store.find(self.lookup, findings, spec, self.vertex, self.limit)
        return self._completed(chosen)

    def _choice(self, query: str) -> Choice | None:
        if self.names and query not in self.names:
            return None
        spec, vertex = self.specs.get(query), self.vertex
        pattern = spec.pattern if spec and spec.is_search else None
        if vertex is None:
            return Choice(pattern, None, self.limit)
        columns, is_behind = vertex_columns(pattern) if pattern else None, None
        if self.lookup and spec and pattern and hides_vertices(pattern) and not why_not_searchable(pattern):
            is_behind = None if _lack(spec) else self.lookup.vertex_test(spec, vertex)

        def has_vertex(row: Row, evidence: Row | None) -> bool:
            if is_in_evidence(evidence, vertex):
                return True
            if not (pattern and describes(pattern, row)):
                return mentions(row, vertex, None)
            return mentions(row, vertex, columns) or bool(is_behind and not evidence and is_behind(row))

        # Rows of other incidents have the same keys, so the limit must wait until their edges tell them apart.
        return Choice(pattern, has_vertex, math.inf if is_behind else self.limit)

    def _require_known(self, known: Sequence[str], place: str) -> None:
        for name in self.names:
            if name not in known:
                raise UsageError(f"--name {name} is no query of {place}, which has: {', '.join(known[:20]) or 'none'}")

    def _completed(self, chosen: list[Findings]) -> Picture:
        for findings in chosen:
            self._complete(findings)
        names = {v.name for findings in chosen for match in findings.matches for v in match.roles if not v.anonymous}
        # The rarest come first, so that a flood does not bury them.
        chosen.sort(key=lambda findings: (not findings.matches, len(findings.matches) + findings.left_out))
        return Picture(chosen, self.lookup.vertices(sorted(names)) if self.lookup else {})

    def _complete(self, findings: Findings) -> None:
        if spec := self.specs.get(findings.query):
            findings.pattern, findings.noted = spec.pattern.text, noted_attributes(spec.pattern)
            if spec.is_search:
                findings.vertex_columns = vertex_columns(spec.pattern)
                self._add_edges(findings, spec)
        for match in findings.matches:
            if match.has_evidence:
                is_described = spec and spec.is_search and describes(spec.pattern, match.values)
                name_evidence(match, spec.pattern if spec and is_described else None)
            elif not match.edges and not match.roles:
                add_columns(match)
        edges = [edge for match in findings.matches if not match.has_evidence for edge in match.edges]
        if self.lookup and (strangers := store.fill(self.lookup, edges)):
            findings.notes.append(f"The store does not have {counted(strangers, 'edge')} of these: is it another one?")
        for match in findings.matches:
            ends = dict.fromkeys(end for edge in match.edges for end in (edge.src, edge.dst) if end)
            named = {vertex: roles for vertex, roles in match.roles.items() if not vertex.anonymous}
            match.roles = {end: match.roles.get(end, []) for end in ends} | named
        if not self.lookup and not all(match.roles for match in findings.matches):
            findings.notes.append("To see which vertices the edges join, give --store or the pattern's --query file.")
        if self.vertex is not None and any(match.has_evidence and match.total for match in findings.matches):
            findings.notes.append("--vertex saw only the edges in each row's evidence, and some rows have more.")
        elif self.vertex is not None and findings.changes and (doubt := self._doubt_about_vertex(spec)):
            findings.notes.append(doubt)
        if findings.left_out:
            findings.notes.insert(0, f"{findings.left_out:,} more left out: raise --limit, or narrow with --vertex.")
        findings.sort(keeps_order=bool(spec and is_ordered(spec.pattern)))

    def _add_edges(self, findings: Findings, spec: "QuerySpec") -> None:
        pattern, bare = spec.pattern, [match for match in findings.matches if not match.edges]
        fitting = [match for match in bare if describes(pattern, match.values)]
        if len(fitting) < len(bare):
            findings.notes.append("Some rows have other columns than this query has now, and are drawn without it.")
        vague = [match for match in fitting if not names_its_edges(match, pattern)]
        sampled = self._sampled(findings, spec, vague) if vague else []
        strangers = {id(match) for match, sample in sampled if self._lacks_vertex(findings, match, sample)}
        kept = [match for match in findings.matches if id(match) not in strangers]
        findings.matches, findings.left_out = kept[: self.limit], findings.left_out + len(kept[self.limit :])
        shown = set(map(id, findings.matches))
        sampled = [(match, sample) for match, sample in sampled if id(match) in shown]
        if self.lookup:
            for match, sample in sampled:
                store.draw_sample(self.lookup, match, sample, spec, self.sample)
            if self.is_for_page:
                store.add_words(self.lookup, sampled)
        for match in fitting:
            if not match.edges and id(match) in shown:
                add_pattern(match, pattern)

    def _sampled(self, findings: Findings, spec: "QuerySpec", rows: list[Match]) -> list[tuple[Match, Sample]]:
        if not self.lookup:
            return []
        if cause := _lack(spec) or why_not_searchable(spec.pattern):
            findings.notes.append(f"The edges behind these rows were not searched for: {cause}")
            return []
        samples = store.samples_of(self.lookup, findings, rows, spec, self.sample, self.vertex)
        return list(zip(rows, samples, strict=True))

    def _lacks_vertex(self, findings: Findings, match: Match, sample: Sample) -> bool:
        if self.vertex is None or mentions(match.values, self.vertex, findings.vertex_columns):
            return False
        return not sample.has(self.vertex)

    def _doubt_about_vertex(self, spec: "QuerySpec | None") -> str | None:
        """What `--vertex` cannot tell from a file alone."""
        if not spec:
            return "--vertex took any column for a vertex: give --store or the --query file to tell them apart."
        if not self.lookup and spec.is_search and hides_vertices(spec.pattern):
            return "--vertex saw only the vertices that the rows name: give --store to search their edges too."
        return None


def _lack(spec: "QuerySpec") -> str | None:
    unmet = [ref.name for ref in spec.options.function_refs if not ref.is_met]
    return f"the query needs {' and '.join(unmet)}. Give the file that has it with --plugin." if unmet else None
