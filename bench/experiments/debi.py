"""What DEBI buys on drawn trees of 6 to 12 vertices, with and without time order.

A query's own seconds are those in the index and in the search, as the paper counts. A whole run also stores the edges.
"""

from functools import partial
from math import nan

from .. import ours
from ..drawn_queries import drawn_queries
from ..lab import Lab
from ..outcome import Outcome

TREES = "--shape=tree6", "--shape=tree9", "--shape=tree12", "--each=2"


def run(lab: Lab) -> None:
    flows = lab.flows(10e6)
    within = f"--within={max(3600, 100_000_000 // flows.rows)}"  # an hour of a tiny stream holds no tree
    kinds = {"unordered": (), "ordered": ("--time-order",), "ordered_within": ("--time-order", within)}

    def measure(name: str, pattern: str, mode: str) -> Outcome:
        job, switch = ours.Job(flows, {name: pattern}), {"MNEMONIC_STORE_DEBI": mode}
        return lab.measure(f"{name} {mode}", ours.stream, job, lab.empty_folder(), env=switch, limit=120)

    for kind, flags in kinds.items():
        drawn = {f"{kind}_{name}": text for name, text in drawn_queries(lab, flows, *TREES, *flags).items()}
        own, whole = [], []
        for name, pattern in lab.chosen(drawn).items():
            on, off = lab.in_turns(partial(measure, name, pattern), ("on", "off"))
            lab.same_changes("DEBI on against off", on, off)
            if on.done and off.done:
                own.append(off["query_seconds"] / on["query_seconds"])
                whole.append(off["cpu_seconds"] / on["cpu_seconds"])
                lab.figure(f"{name}: the query's seconds, off over on", own[-1])
        for what, gains in (("the query's seconds", own), ("the run's processor time", whole)):
            lab.figure(f"{kind}, {what}: at best", max(gains, default=nan), at_least=3)
            lab.figure(f"{kind}, {what}: at worst", min(gains, default=nan), at_least=0.9)
