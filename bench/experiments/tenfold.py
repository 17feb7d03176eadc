"""Ten times the rows in the same four days and the same budget."""

from dataclasses import replace

from .. import ours
from ..lab import Lab

BUDGET = 1_000_000_000


def run(lab: Lab) -> None:
    many = lab.flows(200e6, saved=False)
    small, large = (
        lab.measure(
            f"{flows.rows:,} rows",
            ours.stream,
            ours.Job(flows, lab.patterns(), {"memory": BUDGET}),
            lab.empty_folder(),
            data_limit=BUDGET,
        )
        for flows in (replace(many, rows=max(1, many.rows // 10)), many)
    )
    lab.figure("time, large over small", large.seconds / small.seconds, at_most=15)
    lab.figure("memory, large over small", large.memory / small.memory)
