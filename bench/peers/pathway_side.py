"""Pathway's side of `engines`: a join for each edge of a chain.

From a file it takes all rows in one commit, through its native reader, which is its quickest way. Stride by stride it
needs a connector in Python, and forgets what has left the window.
"""

import csv
import json
import operator
import os
import sys
import time
from ast import literal_eval
from collections import Counter
from itertools import groupby
from pathlib import Path
from typing import Any

# Without a licence key and a monitoring server it sends no telemetry, and with one process it opens no port.
for variable in [name for name in os.environ if name.startswith("PATHWAY_")]:
    del os.environ[variable]

import pathway as pw  # noqa: E402
from pathway.internals.parse_graph import G  # noqa: E402

COMPARISONS = {"=": operator.eq, "<>": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt}
Chain = dict[str, Any]  # see `bench.sql.Chain`


class Strides(pw.io.python.ConnectorSubject):
    def __init__(self, file: str, types: dict[str, type], stride: int) -> None:
        super().__init__()
        with Path(file).open() as lines:
            rows = [{name: kind(row[name]) for name, kind in types.items()} for row in csv.DictReader(lines)]
        self._strides = [list(some) for _, some in groupby(rows, lambda row: row["time"] // stride)]

    def run(self) -> None:
        for rows in self._strides:
            for row in rows:
                self.next(**row)
            self.commit()

    @property
    def _deletions_enabled(self) -> bool:
        return False


def holds(condition: str, columns: dict[str, pw.ColumnReference]) -> pw.ColumnExpression:
    left, comparison, right = condition.split()
    return COMPARISONS[comparison](columns[left], columns[right] if right in columns else literal_eval(right))


def matches(flows: pw.Table, chain: Chain, window: int, forgets: bool) -> pw.Table:
    """A column `x.src` is called `x_src`."""
    reach, pending, found = chain["within"] or window, list(chain["joins"]), None
    forgetting = {"behavior": pw.temporal.common_behavior(cutoff=reach + 1)} if forgets else {}
    for edge in chain["edges"]:
        columns = {f"{edge}.{name}": pw.this[name] for name in flows.column_names()}
        edges = flows
        for condition in chain["filters"][edge]:
            edges = edges.filter(holds(condition, columns))
        edges = edges.select(**{f"{edge}_{name}": pw.this[name] for name in ("src", "dst", "time")})
        if found is None:
            found = edges
            continue
        columns = {name.replace("_", "."): table[name] for table in (found, edges) for name in table.column_names()}
        ready = [each for each in pending if set(each.split()[::2]) <= columns.keys()]
        pending = [each for each in pending if each not in ready]
        keys = [holds(each, columns) for each in ready if " = " in each]
        first, last = columns[f"{chain['edges'][0]}.time"], columns[f"{edge}.time"]
        if forgets or chain["within"]:
            joined = found.interval_join(edges, first, last, pw.temporal.interval(0, reach), *keys, **forgetting)
        else:
            joined = found.join(edges, *keys).filter(last - first <= reach)
        found = joined.select(*columns.values())
        columns = {name: pw.this[column.name] for name, column in columns.items()}
        for condition in (each for each in ready if " = " not in each):
            found = found.filter(holds(condition, columns))
    return found


def answer(file: str, texts: dict[str, bool], chains: dict[str, Chain], window: int, stride: int | None) -> dict:
    G.clear()
    named = " ".join(each for chain in chains.values() for own in chain["filters"].values() for each in own)
    used = {"src", "dst", "time", *(word.partition(".")[2] for word in named.split())}
    types = {name: str if is_text else int for name, is_text in texts.items() if name in used}
    schema, added = pw.schema_from_types(**types), Counter(dict.fromkeys(chains, 0))
    if stride:
        flows = pw.io.python.read(Strides(file, types, stride), schema=schema, autocommit_duration_ms=None)
    else:
        flows = pw.io.csv.read(file, schema=schema, mode="static")
    for name, chain in chains.items():
        pw.io.subscribe(
            matches(flows, chain, window, forgets=bool(stride)),
            lambda key, row, time, is_addition, name=name: added.update({name: is_addition}),
        )
    start, cpu_start = time.perf_counter(), time.process_time()
    pw.run(monitoring_level=pw.MonitoringLevel.NONE, default_logging=False)
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    return {"seconds": seconds, "added": added, "details": {"cpu_seconds": cpu_seconds}}


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    os.environ["PATHWAY_THREADS"] = str(job.pop("threads"))
    for file in job.pop("files"):
        print(json.dumps(answer(file, **job)))
