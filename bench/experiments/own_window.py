"""A threshold over a query's own window, and a flow against its source's mean and deviation of the hour before."""

from math import inf

from .. import ours
from ..lab import Lab

RULES = {
    "threshold": "MATCH (a)-[x]->() WINDOW 5m WITH a, count(*) AS n WHERE n >= 10 RETURN a",
    "baseline": """MATCH (a)-[x]->()
        CALL (a, x) { MATCH (a)-[y]->() WITHIN 1h BEFORE x
            RETURN avg(y.src_bytes) AS mean, stDev(y.src_bytes) AS spread }
        WITH a, x, mean, spread WHERE x.src_bytes > mean + 3 * spread RETURN a, x.id""",
}
GOALS = {"threshold": 500_000}


def run(lab: Lab) -> None:
    flows = lab.flows(20e6)
    for name, rule in lab.chosen(RULES).items():
        outcome = lab.measure(name, ours.stream, ours.Job(flows, {name: rule}), lab.empty_folder())
        lab.figure(f"{name}: rows a second", outcome["rows"] / outcome.seconds, at_least=GOALS.get(name, -inf))
