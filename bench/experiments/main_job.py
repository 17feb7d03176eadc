"""20M rows of CSV through the command in 1 GB, then a query from a new process."""

import json

from .. import workloads
from ..commands import command, counting
from ..lab import Lab
from ..outcome import Outcome

DATA_LIMIT = 1_000_000_000
SETTINGS = ("--window=3d", "--memory-window=6h", "--memory=1GB")


def run(lab: Lab) -> None:
    flows, store = lab.flows(20e6, saved=False), lab.empty_folder()
    csv = flows.csv_in(lab.options.folder / "data")
    queries = [workloads.pattern_files(flows.own_data)[name] for name in lab.patterns()]
    lab.compile_kernels()

    ingest = counting("run", store, csv, *SETTINGS, queries=queries, limit=lab.limit(), data_limit=DATA_LIMIT)
    if not lab.record("run", ingest).done:
        return
    added, removed = flows.published_counts()
    lab.same_changes("run against the published counts", ingest, Outcome(added=added, removed=removed))
    edges = json.loads(command("inspect", store, "--json").output)["edges"]
    lab.figure("rows a second", flows.rows / ingest.seconds, at_least=200_000)
    lab.figure("share of live edges on disk", edges["disk"] / edges["live"], at_least=0.5)
    lab.figure("bytes a live edge", ingest.disk / edges["live"])

    query = lab.record("query", counting("query", store, queries=queries, limit=lab.limit(), data_limit=DATA_LIMIT))
    lab.agree("query against run", query.added, ingest.live)
