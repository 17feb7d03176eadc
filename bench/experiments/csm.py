"""Counting in labelled simple graphs, against RapidFlow, NewSP, SymBi and TurboFlux."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import isnan, nan
from pathlib import Path

import mnemonic_store as ms
from mnemonic_store._api.control import Control
from mnemonic_store._inputs.model.chunk import Chunk, SourceOffsets

from .. import ours
from ..commands import command, counting
from ..lab import Lab
from ..labelled_graphs import Case, own_case, shared_cases
from ..matchers import MATCHERS
from ..outcome import Outcome, ratio
from ..processes import disk_bytes

LIMIT = 12
Race = dict[str, Outcome]  # one query's outcomes, by system


def run(lab: Lab) -> None:
    own_data = lab.options.own_data
    cases = [own_case(lab.flows(1e6), lab.scratch)] if own_data else list(shared_cases(lab.scratch))
    entries = {f"{case.name}/{name}": (case, query) for case in cases for name, query in case.queries.items()}
    races = [_race(lab, name, case, query) for name, (case, query) in lab.chosen(entries).items()]
    for system in ("ours", *MATCHERS):
        lab.figure(f"{system}: queries finished, of {len(races)}", sum(race[system].done for race in races))
    alone = [race for race in races if race["ours"].done and _fastest(race, *MATCHERS) is None]
    lab.figure("queries that we finished and no peer did", len(alone))
    _compare(lab, "the faster of rapidflow and newsp", races, ("rapidflow", "newsp"), goal=2)
    _compare(lab, "symbi", races, ("symbi",), goal=10)
    _compare(lab, "turboflux", races, ("turboflux",), goal=10)


def _race(lab: Lab, name: str, case: Case, query: Path) -> Race:
    race = {"ours": lab.measure(f"{name} ours", count_updates, case, query, lab.empty_folder(), limit=LIMIT)}
    if race["ours"].done and not lab.skips("command"):
        race["command"] = lab.record(f"{name} command", _whole_command(lab, case, query))
    published = (case.published or {}).get(query.stem, {})
    hopeless = case.published is not None and not published and not race["ours"].done
    for system, matcher in MATCHERS.items():
        race[system] = Outcome("skipped")
        if not hopeless and not lab.skips(system):
            outcome = matcher.run(case.initial, case.updates, query, lab.limit(LIMIT))
            race[system] = lab.record(f"{name} {system}", outcome)

    counts = {system: _counts(outcome, query.stem) for system, outcome in race.items()}
    counts["turboflux"].pop("removed", None)  # it overcounts removals where edges have labels
    counts["turboflux"].pop("changes", None)
    for system, theirs in {**counts, "the published counts": published}.items():
        lab.agree(f"{name} against {system}", counts["ours"], theirs)
    return race


@dataclass
class AlreadyRead:
    """A source whose parsing is over, as the matchers' is when their clocks start."""

    read: list[Chunk]
    all_or_nothing: bool = False
    is_followed: bool = False

    def chunks(self, source_offsets: SourceOffsets, stored_types: object) -> Iterator[Chunk]:
        return iter(self.read)


@ours.warmed
def count_updates(case: Case, query: Path, folder: Path) -> Outcome:
    updates = AlreadyRead(list(ms.read(case.updates).chunks({})))
    with ms.open(folder) as store:
        store.ingest(ms.read(case.initial))
        with warnings.catch_warnings(action="ignore", category=ms.StoreWarning):  # no backfill, as for the matchers
            store.watch(query.stem, query.read_text(), count=True)
        Control.of(store).prepare()  # the matchers build their indexes before their clocks start too
        start = time.perf_counter()
        changes = store.ingest(updates)[query.stem]
        seconds = time.perf_counter() - start
    added, removed = {query.stem: changes.added_count}, {query.stem: changes.removed_count}
    return Outcome(seconds=seconds, disk=disk_bytes(folder), added=added, removed=removed)


def _whole_command(lab: Lab, case: Case, query: Path) -> Outcome:
    """The two runs that do what a matcher's one does."""
    store = lab.empty_folder()
    load = command("run", store, case.initial)
    updates = counting("run", store, case.updates, queries=[query], limit=2 * lab.limit(LIMIT))
    return replace(updates, seconds=load.seconds + updates.seconds)


def _counts(outcome: Outcome, query: str) -> dict[str, int]:
    if query in outcome.added:
        added, removed = outcome.added[query], outcome.removed[query]
        return {"added": added, "removed": removed, "changes": added + removed}
    return {"changes": int(outcome["changes"])} if "changes" in outcome.details else {}


def _fastest(race: Race, *systems: str) -> float | None:
    return min((race[system].seconds for system in systems if race[system].done), default=None)


def _compare(lab: Lab, title: str, races: list[Race], systems: tuple[str, ...], goal: int) -> None:
    """Over the queries that the peer finished. Where we did not, our speed counts as 0 in the worst case."""
    pairs = [(theirs, race["ours"].seconds) for race in races if (theirs := _fastest(race, *systems)) is not None]
    both = [(theirs, mine) for theirs, mine in pairs if not isnan(mine)]
    lab.figure(f"{title}: queries that both finished, of its {len(pairs)}", len(both))
    their_total, our_total = sum(theirs for theirs, _ in both), sum(mine for _, mine in both)
    lab.figure(f"{title}: times its speed, in total on those", ratio(their_total, our_total), at_least=goal)
    slow = [0 if isnan(mine) else theirs / mine for theirs, mine in pairs if theirs > 1]
    lab.figure(f"{title}: times its speed, at worst where it needs over 1 s", min(slow, default=nan), at_least=0.5)
