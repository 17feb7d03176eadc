"""A store larger than RAM: the file evicted after every stride, and a scanning query on a cold file."""

from dataclasses import replace

from .. import ours
from ..lab import Lab

BUDGET = 2_000_000_000
# No standing query has this condition, so no index can answer it.
SCAN = "MATCH (a)-[x]->(b) WHERE x.dst_bytes > 100 * x.src_bytes"


def run(lab: Lab) -> None:
    job = ours.Job(lab.flows(720e6, saved=False), lab.patterns(), {"memory": BUDGET, "memory_window": "6h"})
    store = lab.empty_folder()
    warm = lab.measure("warm stream", ours.stream, job, store, data_limit=BUDGET)
    if warm.done:
        warm_scan = lab.measure("warm scan", ours.count, store, "scan", SCAN, "warm", data_limit=BUDGET)
        cold_scan = lab.measure("cold scan", ours.count, store, "scan", SCAN, "cold", data_limit=BUDGET)
        lab.same_changes("cold scan against warm", cold_scan, warm_scan)
        lab.figure("scan: cold time over warm", cold_scan.seconds / warm_scan.seconds, at_most=2)

    cold = lab.measure("cold stream", ours.stream, replace(job, evicting=True), lab.empty_folder(), data_limit=BUDGET)
    lab.same_changes("cold stream against warm", cold, warm)
    lab.figure("stream: cold time over warm", cold.seconds / warm.seconds, at_most=2)
