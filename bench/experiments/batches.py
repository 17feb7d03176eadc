"""Batches against one edge at a time, on one thread."""

from .. import ours
from ..lab import Lab

# The five patterns find nothing in so short a stream: the sides need counts to compare.
TWO_HOPS = "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time < y.time"


def run(lab: Lab) -> None:
    flows, patterns = lab.flows(20e3), lab.patterns() | {"two_hops": TWO_HOPS}
    batched, single = (
        lab.measure(
            f"batch_size={size}",
            ours.stream,
            ours.Job(flows, patterns, {"threads": 1, "batch_size": size}, strided=False),
            lab.empty_folder(),
        )
        for size in (16_384, 1)  # the paper's batch
    )
    lab.same_changes("batches against single edges", batched, single)
    lab.figure("speed of batches over single edges", single.seconds / batched.seconds, at_least=10)
