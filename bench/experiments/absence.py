"""No flow back within a minute, and the first contact of a pair in a day, over all TCP flows; also against DuckDB."""

from dataclasses import replace
from math import inf

from .. import duck, ours
from ..lab import Lab
from ..workloads import DAY

BUDGET = 1_000_000_000
RULES = {
    "no_reply": "MATCH (a)-[x:TCP]->(b) WHERE NOT EXISTS { MATCH (b)-[:TCP]->(a) WITHIN 1m AFTER x }",
    "first_contact": "MATCH (a)-[x:TCP]->(b) WHERE NOT EXISTS { MATCH (a)-[:TCP]->(b) WITHIN 1d BEFORE x }",
}
# Each counts the rows of the stride that took the clock from $before to $clock, and reads no more than those need.
_TCP = "SELECT rowid AS id, time, src, dst FROM flows WHERE label = 'TCP' AND src <> dst"
STATEMENTS = {
    "no_reply": f"""
        WITH recent AS MATERIALIZED ({_TCP} AND time >= $before - 60)
        SELECT count(*) FROM recent x WHERE x.time < $clock - 60 AND NOT EXISTS (
            FROM recent y WHERE y.src = x.dst AND y.dst = x.src AND y.id > x.id AND y.time <= x.time + 60)""",
    "first_contact": f"""
        WITH firsts AS (SELECT src, dst, min(time) AS time FROM ({_TCP} AND time > $before) GROUP BY ALL)
        SELECT count(*) FROM firsts x WHERE NOT EXISTS (
            FROM ({_TCP} AND time BETWEEN $before - {DAY} AND $before) y
            WHERE y.src = x.src AND y.dst = x.dst AND y.time >= x.time - {DAY})""",
}


def run(lab: Lab) -> None:
    flows, rules = lab.flows(20e6), lab.chosen(RULES)
    for name, rule in rules.items():
        job = ours.Job(flows, {name: rule}, {"memory": BUDGET})
        outcome = lab.measure(f"{name}, with removals", ours.stream, job, lab.empty_folder(), data_limit=BUDGET)
        lab.figure(f"{name}: rows a second", outcome["rows"] / outcome.seconds, at_least=300_000)
    statements = {name: STATEMENTS[name] for name in rules}
    theirs = lab.measure("duckdb", duck.answer, flows, statements, lab.empty_folder(), lab.limit(), keeps_limit=True)
    if theirs["until"] < inf:  # DuckDB met the limit: give us the same rows
        flows = replace(flows, until=theirs["until"])
    for name, rule in rules.items():
        job = ours.Job(flows, {name: rule}, {"memory": BUDGET}, report="added")
        outcome = lab.measure(f"{name}, added only", ours.stream, job, lab.empty_folder(), data_limit=BUDGET)
        lab.agree(f"{name} against duckdb", outcome.added, theirs.added)
        lab.figure(f"{name}: times DuckDB's speed", (theirs["upkeep"] + theirs[name]) / outcome.seconds, at_least=5)
