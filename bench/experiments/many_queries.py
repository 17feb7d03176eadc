"""50 and 500 selective standing queries against one."""

from collections import Counter
from itertools import islice

from .. import ours
from ..lab import Lab
from ..outcome import Outcome

GOALS = {50: 3, 500: 5}  # by the number of queries: the most time, over that of one
COMMON_PORTS = 20
HOP = "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.dst_port = {port} AND y.dst_port = {port} AND x.time < y.time WITHIN 1h"


def run(lab: Lab) -> None:
    flows = lab.flows(20e6)
    ports = Counter(port for batch in islice(flows.batches(), 20) for port in batch["dst_port"].to_pylist())
    rare = [port for port, _ in ports.most_common()[COMMON_PORTS:][: max(GOALS)]]

    def measure(name: str, watched: list[int]) -> Outcome:
        job = ours.Job(flows, {f"port_{port}": HOP.format(port=port) for port in watched})
        return lab.measure(name, ours.stream, job, lab.empty_folder())

    one = measure("one", [rare[min(len(rare), min(GOALS)) // 2]])
    for count, goal in GOALS.items():
        many = measure(f"{count} queries", rare[:count])
        lab.same_changes(f"among {count} against alone", many, one)
        lab.figure(f"time of {count} queries over one", many.seconds / one.seconds, at_most=goal)
