"""Against DuckDB answering at every stride: the five patterns together, and each alone."""

from dataclasses import replace
from math import inf

from .. import duck, ours
from ..lab import Lab


def run(lab: Lab) -> None:
    flows, patterns = lab.flows(20e6), lab.patterns()
    # One run serves for all: DuckDB shares nothing between patterns, so one alone costs the upkeep and its own joins.
    arguments = flows, patterns, lab.empty_folder(), lab.limit()
    theirs = lab.measure("duckdb", duck.stream, *arguments, keeps_limit=True)
    if theirs["until"] < inf:  # DuckDB met the limit: give us the same rows
        flows = replace(flows, until=theirs["until"])
    lab.figure("rows compared", theirs["rows"])
    lab.agree("duckdb against the published counts", theirs.added, flows.published_counts()[0])

    def compare(name: str, chosen: dict[str, str], goal: int) -> None:
        job = ours.Job(flows, chosen, report="added")
        outcome = lab.measure(f"ours {name}", ours.stream, job, lab.empty_folder())
        lab.agree(f"ours {name} against duckdb", outcome.added, theirs.added)
        their_seconds = theirs["upkeep"] + sum(theirs[each] for each in chosen)
        lab.figure(f"{name}: times DuckDB's speed", their_seconds / outcome.seconds, at_least=goal)

    compare("together", patterns, goal=20)
    for name, pattern in patterns.items():
        compare(name, {name: pattern}, goal=3)
