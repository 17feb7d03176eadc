"""A threshold over a 3-day window: the sources that reach 100 different hosts on port 445."""

from .. import ours
from ..lab import Lab

RULE = "MATCH (s)-[x {{dst_port: 445}}]->(d) WITH s, count(DISTINCT d) AS hosts WHERE hosts >= {hosts} RETURN s, hosts"


def run(lab: Lab) -> None:
    flows = lab.flows(20e6)
    rules = {f"{hosts} hosts": RULE.format(hosts=hosts) for hosts in (100, 1)}  # the second has rows at any scale
    outcome = lab.measure("ours", ours.stream, ours.Job(flows, rules), lab.empty_folder())
    lab.figure("rows a second", outcome["rows"] / outcome.seconds, at_least=500_000)
