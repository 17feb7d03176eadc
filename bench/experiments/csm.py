"""Counting in labelled simple graphs, against RapidFlow, NewSP, SymBi and TurboFlux."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf, isnan, nan
from pathlib import Path

import mnemonic_store as ms
from mnemonic_store._api.control import Control
from mnemonic_store._inputs.model.chunk import Chunk, SourceOffsets

from .. import ours
from ..commands import command, counting
from ..lab import Lab
from ..labelled_graphs import Case, own_case, prefix_of, shared_cases, with_drawn_queries
from ..matchers import MATCHERS
from ..outcome import Outcome, ratio
from ..processes import disk_bytes

LIMIT = 12
FASTEST = "rapidflow", "newsp"
SHORTEST_PREFIX, PREFIXES_TRIED = 4.0**-6, 16  # a share of the updates
Race = dict[str, Outcome]  # one query's outcomes, by system


def run(lab: Lab) -> None:
    options, title = lab.options, "the faster of rapidflow and newsp"
    cases = [own_case(lab.flows(1e6), lab.scratch)] if options.own_data else list(shared_cases(lab.scratch))
    races = _races(lab, cases, tuple(MATCHERS), reads_first=True)
    for system in ("ours", *MATCHERS):
        lab.figure(f"{system}: queries finished, of {len(races)}", sum(race[system].done for race in races))
    hard = [race for race in races if _fastest(race, *MATCHERS) is None]
    lab.figure(f"of the {len(hard)} that no peer finished, we finished", sum(race["ours"].done for race in hard))
    lab.figure("of those, checked on a prefix", sum("prefix" in race for race in hard), at_least=14)
    _compare(lab, title, races, FASTEST, total=4, worst=0.7)
    _compare(lab, "symbi", races, ("symbi",), total=10)
    _compare(lab, "turboflux", races, ("turboflux",), total=10)

    drawn = [with_drawn_queries(case, options.seed, options.samples or 1, lab.scratch) for case in cases]
    races = _races(lab, drawn, FASTEST, reads_first=False)
    lab.figure(f"drawn queries: we finished, of {len(races)}", sum(race["ours"].done for race in races))
    _compare(lab, f"drawn queries, {title}", races, FASTEST, total=3, slow=5)


def _races(lab: Lab, cases: list[Case], peers: tuple[str, ...], *, reads_first: bool) -> list[Race]:
    entries = {f"{case.name}/{name}": (case, query) for case in cases for name, query in case.queries.items()}
    return [_race(lab, name, *entry, peers, reads_first) for name, entry in lab.chosen(entries).items()]


def _race(lab: Lab, name: str, case: Case, query: Path, peers: tuple[str, ...], reads_first: bool) -> Race:
    mine = lab.measure(f"{name} ours", count_updates, case, query, lab.empty_folder(), reads_first, limit=LIMIT)
    race = {"ours": mine}
    if mine.done and reads_first and not lab.skips("command"):
        race["command"] = lab.record(f"{name} command", _whole_command(lab, case, query))
    published = (case.published or {}).get(query.stem, {})
    hopeless = case.published is not None and not published and not mine.done
    for system in peers:
        race[system] = Outcome("skipped")
        if not hopeless and not lab.skips(system):
            outcome = MATCHERS[system].run(case.initial, case.updates, query, lab.limit(LIMIT))
            race[system] = lab.record(f"{name} {system}", outcome)
    _check_counts(lab, name, race, query)
    lab.agree(f"{name} against the published counts", _counts(mine, query.stem), published)
    if mine.done and _fastest(race, *peers) is None and (prefix := _check_prefix(lab, name, case, query)):
        race["prefix"] = prefix
    return race


def _check_counts(lab: Lab, name: str, race: Race, query: Path) -> None:
    for system, outcome in race.items():
        theirs = _counts(outcome, query.stem)
        if system == "turboflux":  # it overcounts removals where edges have labels
            theirs = {"added": theirs["added"]} if theirs else {}
        lab.agree(f"{name} against {system}", _counts(race["ours"], query.stem), theirs)


def _check_prefix(lab: Lab, name: str, case: Case, query: Path) -> Outcome | None:
    """On a prefix that has a match and that a peer finishes. The prefixes grow fourfold, and are then bisected."""
    longest: tuple[float, str, Outcome] | None = None
    peers, limit = [system for system in FASTEST if not lab.skips(system)], lab.limit(LIMIT)
    share, finished, too_long = SHORTEST_PREFIX, 0.0, 1.0
    for _ in range(PREFIXES_TRIED):
        updates = prefix_of(case, share, lab.scratch).updates
        runs = ((system, MATCHERS[system].run(case.initial, updates, query, limit)) for system in peers)
        system, theirs = next((run for run in runs if run[1].done), ("", Outcome("skipped")))
        if theirs.done:  # all later prefixes are longer, so the peers that failed on this one are out
            finished, peers = share, peers[peers.index(system) :]
        else:
            too_long = share
        if _counts(theirs, query.stem).get("changes"):
            longest = share, system, theirs
        if longest and (too_long < 1 or theirs.seconds > limit / 8):
            break
        share = min(4 * share, (finished + too_long) / 2)
    if not longest:
        return None
    share, system, theirs = longest
    name, prefix = f"{name} first {share:.2%}", prefix_of(case, share, lab.scratch)
    mine = lab.measure(f"{name} (ours)", count_updates, prefix, query, lab.empty_folder(), True, limit=LIMIT)
    _check_counts(lab, name, {"ours": mine, system: lab.record(f"{name} ({system})", theirs)}, query)
    return mine if mine.done else None


@dataclass
class AlreadyRead:
    """A source whose parsing is over, as the matchers' is when their clocks start."""

    read: list[Chunk]
    all_or_nothing: bool = False
    is_followed: bool = False

    def chunks(self, source_offsets: SourceOffsets, stored_types: object) -> Iterator[Chunk]:
        return iter(self.read)


@ours.warmed
def count_updates(case: Case, query: Path, folder: Path, reads_first: bool) -> Outcome:
    read = list(ms.read(case.updates).chunks({})) if reads_first else []
    with ms.open(folder) as store:
        store.ingest(ms.read(case.initial))
        with warnings.catch_warnings(action="ignore", category=ms.StoreWarning):  # no backfill, as for the matchers
            store.watch(query.stem, query.read_text(), count=True)
        Control.of(store).prepare()  # the matchers build their indexes before their clocks start too
        start = time.perf_counter()
        changes = store.ingest(AlreadyRead(read) if reads_first else ms.read(case.updates))[query.stem]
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


def _compare(
    lab: Lab, title: str, races: list[Race], peers: tuple[str, ...], total: int, worst: float = -inf, slow: float = -inf
) -> None:
    """Over the queries that the peer finished. Where we did not, the time limit counts as our time."""
    pairs = [(theirs, race["ours"].seconds) for race in races if (theirs := _fastest(race, *peers)) is not None]
    lab.figure(f"{title}: queries that both finished, of its {len(pairs)}", sum(not isnan(mine) for _, mine in pairs))
    pairs = [(theirs, lab.limit(LIMIT) if isnan(mine) else mine) for theirs, mine in pairs]
    for which, least, goal in (("those", 0, total), ("those where it needs over 1 s", 1, slow)):
        theirs, mine = (sum(pair[side] for pair in pairs if pair[0] > least) for side in range(2))
        lab.figure(f"{title}: times its speed, in total on {which}", ratio(theirs, mine), at_least=goal)
    ratios = [theirs / mine for theirs, mine in pairs]
    lab.figure(f"{title}: times its speed, at worst", min(ratios, default=nan), at_least=worst)
