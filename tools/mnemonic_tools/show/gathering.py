"""Gathers what `show` draws, from a file of results, a store, or both."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from mnemonic_store import PatternError, UsageError
from mnemonic_store._explain.evidence import Evidence
from mnemonic_tools.common.terminal import counted

from . import store
from .choice import choose
from .model import Findings, Picture
from .shapes import add_columns, add_pattern, describes, names_its_edges, noted_attributes

if TYPE_CHECKING:
    from mnemonic_store._api.control import QuerySpec


@dataclass(frozen=True)
class Gatherer:
    specs: Mapping[str, "QuerySpec"]  # of the `--query` files, and else the store's
    evidence: Evidence | None
    names: Collection[str]  # of the queries to show; none means all
    vertex: str | None
    limit: int  # matches of a query
    sample: int  # edges of a row that stands for many matches

    def from_results(self, path: Path) -> Picture:
        patterns = {name: spec.pattern for name, spec in self.specs.items() if spec.is_search}
        chosen, names = choose(path, patterns, self.names, self.vertex, self.limit)
        self._require_known(names, str(path))
        return self._completed(chosen)

    def from_store(self, files: Mapping[str, Path]) -> Picture:
        assert self.evidence
        self._require_known(list(self.specs), "the store")
        chosen = [Findings(name) for name in dict.fromkeys([*files, *self.names]) or self.specs]
        if not chosen:
            raise UsageError("the store has no standing query: give a pattern with --query FILE")
        for findings in chosen:
            try:
                if lack := _lack(spec := self.specs[findings.query]):
                    findings.notes.append(f"Not searched: {lack}")
                else:
                    store.find(self.evidence, findings, spec, self.vertex, self.limit)
            except PatternError as error:
                if findings.query in files:
                    raise PatternError(f"{files[findings.query]}: {error}") from None
                findings.notes.append(f"Not searched: {error}")  # a standing query may wait for an attribute to come
        return self._completed(chosen)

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
        return Picture(chosen, self.evidence.vertices(sorted(names)) if self.evidence else {})

    def _complete(self, findings: Findings) -> None:
        if spec := self.specs.get(findings.query):
            findings.pattern, findings.noted = spec.pattern.text, noted_attributes(spec.pattern)
            if spec.is_search:
                self._add_edges(findings, spec)
        for match in findings.matches:
            if not match.edges and not match.roles:
                add_columns(match)
        edges = [edge for match in findings.matches for edge in match.edges]
        if self.evidence and (strangers := store.fill(self.evidence, edges)):
            findings.notes.append(f"The store does not have {counted(strangers, 'edge')} of these: is it another one?")
        for match in findings.matches:
            ends = dict.fromkeys(end for edge in match.edges for end in (edge.src, edge.dst) if end)
            named = {vertex: roles for vertex, roles in match.roles.items() if not vertex.anonymous}
            match.roles = {end: match.roles.get(end, []) for end in ends} | named
        if not self.evidence and not all(match.roles for match in findings.matches):
            findings.notes.append("To see which vertices the edges join, give --store or the pattern's --query file.")
        if findings.left_out:
            findings.notes.insert(0, f"{findings.left_out:,} more left out: raise --limit, or narrow with --vertex.")
        findings.sort()

    def _add_edges(self, findings: Findings, spec: "QuerySpec") -> None:
        pattern, bare = spec.pattern, [match for match in findings.matches if not match.edges]
        fitting = [match for match in bare if describes(pattern, match.values)]
        if len(fitting) < len(bare):
            findings.notes.append("Some rows have other columns than this query has now, and are drawn without it.")
        # A removed row's edges are not among the live ones, unless it stands for a group.
        vague = [m for m in fitting if not names_its_edges(m, pattern) and (pattern.grouping or not m.removal)]
        if self.evidence and vague and (lack := _lack(spec)):
            findings.notes.append(f"The edges behind these rows were not searched for: {lack}")
        elif self.evidence:
            with suppress(PatternError):  # the store lacks an attribute, so the rows are drawn from their columns
                store.add_samples(self.evidence, vague, spec, self.sample)
        for match in fitting:
            if not match.edges:
                add_pattern(match, pattern)


def _lack(spec: "QuerySpec") -> str | None:
    unmet = [ref.name for ref in spec.options.function_refs if not ref.is_met]
    return f"the query needs {' and '.join(unmet)}. Give the file that has it with --plugin." if unmet else None
