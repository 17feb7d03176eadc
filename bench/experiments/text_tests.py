"""A regular expression, and tests against 100,000 texts, beside an equality that finds the same flows."""

from dataclasses import dataclass, field
from pathlib import Path

import pyarrow.compute as pc

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome
from ..workloads import WINDOW

ITEMS = 100_000


@dataclass(frozen=True)
class Job(ours.Job):
    params: dict[str, object] = field(default_factory=dict)

    def open(self, folder: Path) -> "ms.Store":
        store = ms.open(folder, window=WINDOW)
        for name, pattern in self.patterns.items():
            store.watch(name, pattern, params=self.params, count=True)
        return store


def run(lab: Lab) -> None:
    flows = lab.flows(20e6)
    names = pc.value_counts(next(flows.batches())["dst"]).to_pylist()
    host = max(names, key=lambda entry: (len(entry["values"]), entry["counts"]))["values"]
    # The other items have the digits of real names, so that each lookup goes some way before it fails.
    listed = [host, *(f"x{number * 10 + number % 10:06}" for number in range(ITEMS - 1))]
    conditions = {
        "equality": f"b.name = '{host}'",
        "=~": f"b.name =~ '(?i){host}|mail[0-9]+\\\\..*'",
        "ENDS WITH": "ANY(s IN $listed WHERE b.name ENDS WITH s)",
        "CONTAINS": "ANY(s IN $listed WHERE b.name CONTAINS s)",
    }

    def measure(side: str) -> Outcome:
        job = Job(flows, {"flows": f"MATCH (a)-[x]->(b) WHERE {conditions[side]}"}, params={"listed": listed})
        return lab.measure(side, ours.stream, job, lab.empty_folder())

    equality, *others = lab.in_turns(measure, list(conditions))
    for side, outcome in zip(list(conditions)[1:], others, strict=True):
        lab.same_changes(f"{side} against an equality", outcome, equality)
        lab.figure(f"time of {side} over an equality", outcome.seconds / equality.seconds, at_most=2)
        lab.figure(f"processor time of {side} over an equality", outcome["cpu_seconds"] / equality["cpu_seconds"])
