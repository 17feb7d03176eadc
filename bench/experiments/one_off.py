"""A one-off count of a pattern that the store has never seen, against one DuckDB join on its own file."""

from functools import partial

from .. import duck, ours
from ..lab import Lab
from ..outcome import Outcome


def run(lab: Lab) -> None:
    flows, store, database = lab.flows(20e6), lab.scratch / "store", lab.scratch / "duckdb"
    loads = [
        lab.measure("ours load", ours.stream, ours.Job(flows, {}, strided=False), store),
        lab.measure("duckdb load", duck.load, flows, database),
    ]
    if not all(load.done for load in loads):
        return

    def measure(name: str, pattern: str, system: str) -> Outcome:
        count, folder = (ours.count, store) if system == "ours" else (duck.count, database)
        return lab.measure(f"{system} {name}", count, folder, name, pattern, limit=300)

    for name, pattern in lab.patterns().items():
        outcome, theirs = lab.in_turns(partial(measure, name, pattern), ("ours", "duckdb"))
        lab.agree("ours against duckdb", outcome.added, theirs.added)
        lab.figure(f"{name}: times DuckDB's speed", theirs.seconds / outcome.seconds, at_least=2)
