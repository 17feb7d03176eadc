"""A one-off count of a pattern that the store has never seen, against one DuckDB join on its own file."""

from .. import duck, ours
from ..lab import Lab


def run(lab: Lab) -> None:
    flows, store, database = lab.flows(20e6), lab.scratch / "store", lab.scratch / "duckdb"
    loads = [
        lab.measure("ours load", ours.stream, ours.Job(flows, {}, strided=False), store),
        lab.measure("duckdb load", duck.load, flows, database),
    ]
    if not all(load.done for load in loads):
        return
    for name, pattern in lab.patterns().items():
        outcome = lab.measure(f"ours {name}", ours.count, store, name, pattern)
        theirs = lab.measure(f"duckdb {name}", duck.count, database, name, pattern, limit=300)
        lab.agree("ours against duckdb", outcome.added, theirs.added)
        lab.figure(f"{name}: times DuckDB's speed", theirs.seconds / outcome.seconds, at_least=1)
