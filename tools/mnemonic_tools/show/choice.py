"""Chooses the matches to show from a file of changes, joins each with its removal, and counts the rest."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._explain.rows import Row, lasting_columns, text_of
from mnemonic_store._patterns.ast import Pattern
from mnemonic_tools.common.terminal import counted

from .model import Findings, Match
from .results import Block, Record, not_results, read_results
from .shapes import add_evidence, describes


class Choice(NamedTuple):
    """Which of a query's rows to take."""

    pattern: Pattern | None
    test: Callable[[Row, Row | None], bool] | None  # of its values and its evidence
    limit: float


def choose(path: Path, choice_for: Callable[[str], Choice | None]) -> tuple[list[Findings], list[str]]:
    """The first matches of each query that has a choice, and the names of all queries in the file."""
    choosers: dict[str, _Chooser | None] = {}
    for block in read_results(path):
        for query in pc.unique(block.heads["query"]).to_pylist():
            if query not in choosers:
                choosers[query] = (choice := choice_for(query)) and _Chooser(Findings(query), choice)
            try:
                if chooser := choosers[query]:
                    chooser.take(block)
            except (KeyError, AttributeError, ValueError, TypeError, OverflowError, RecursionError) as error:
                raise not_results(path, error) from None
    return [chooser.finish() for chooser in choosers.values() if chooser], list(choosers)


class _Chooser:
    def __init__(self, findings: Findings, choice: Choice) -> None:
        self._findings, self._test, self._limit = findings, choice.test, choice.limit
        self._staged = choice.pattern if choice.pattern and choice.pattern.stages else None
        self._live: dict[frozenset[tuple[str, str]], list[Match]] = defaultdict(list)
        self._rule = ""  # its title and severity
        self._added = self._removed = self._unlisted = self._other_removals = 0

    @property
    def _is_full(self) -> bool:
        return len(self._findings.matches) >= self._limit

    def take(self, block: Block) -> None:
        heads = block.heads
        is_ours = pc.equal(heads["query"], self._findings.query)
        added, removed, truncated = (
            pc.and_(is_ours, pc.equal(heads["change"], change)).combine_chunks()
            for change in ("added", "removed", "truncated")
        )
        self._unlisted += pc.sum(heads["added"].filter(truncated)).as_py() or 0
        self._added, self._removed = self._added + added.true_count, self._removed + removed.true_count
        if self._is_full and self._test is None:  # additions need only be counted now
            self._findings.left_out += added.true_count
            if not self._live:
                self._other_removals += removed.true_count
                return
            added = pa.repeat(False, len(added))
        for place in pc.indices_nonzero(pc.or_(added, removed)).to_pylist():
            self._take_record(block.record(place))

    def finish(self) -> Findings:
        findings = self._findings
        findings.changes = (self._added + self._unlisted, self._removed)
        if self._rule:
            findings.notes.append(f"Rule: {self._rule}")
        if self._other_removals and not findings.left_out:  # or else they are likely those of the ones left out
            findings.notes.append(f"{counted(self._other_removals, 'more removal')} left out: raise --limit.")
        if self._unlisted:
            unlisted = counted(self._unlisted, "more match", "more matches")
            findings.notes.append(f"The run's own --limit kept {unlisted} out of the file.")
        return findings

    def _take_record(self, record: Record) -> None:
        values, event = record.get("match"), None if record.get("event") is None else int(record["event"])
        if not isinstance(values, dict):
            raise ValueError("a change has no match")
        is_known = record["change"] == "removed" and self._identity(values) in self._live
        if self._test and not (is_known or self._test(values, record.get("evidence"))):
            return
        if record["change"] == "removed":
            self._take_removal(values, event, str(record.get("reason") or "removed"))
        elif self._is_full:
            self._findings.left_out += 1
        else:
            self._findings.matches.append(match := Match(values, added_at=event))
            self._live[self._identity(values)].append(match)
            if record.get("evidence"):
                add_evidence(match, record["evidence"])
                self._rule = ", ".join(text_of(value) for value in dict(record["rule"]).values() if value)

    def _take_removal(self, values: Row, event: int | None, reason: str) -> None:
        if (identity := self._identity(values)) in self._live:
            match = self._live[identity].pop(0)
            match.removed_at, match.removal = event, reason
            if not self._live[identity]:
                del self._live[identity]
        elif self._is_full:
            self._other_removals += 1
        else:  # it was added before this file begins
            self._findings.matches.append(Match(values, removed_at=event, removal=reason))

    def _identity(self, values: Row) -> frozenset[tuple[str, str]]:
        """Aggregates and the values of subqueries may differ between a row's coming and its going."""
        names = lasting_columns(self._staged) if self._staged and describes(self._staged, values) else values
        return frozenset((name, text_of(values[name])) for name in names if values.get(name) is not None)
