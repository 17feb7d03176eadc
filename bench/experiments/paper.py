"""The paper's disk experiment: drawn queries of each shape, a 3-day window, 24 hours of it in memory."""

from math import nan
from statistics import fmean

from .. import ours
from ..drawn_queries import drawn_queries
from ..lab import Lab
from ..outcome import Outcome
from ..workloads import Flows

# GB of memory and of disk for 540M edges, from the table "Storage-runtime trade off for disk based DEBI".
PAPER = {
    "tree3": (14.6, 27.0),
    "tree6": (26.2, 49.3),
    "tree9": (39.8, 78.9),
    "tree12": (52.7, 102.1),
    "cyclic6": (34.5, 67.7),
    "cyclic9": (53.4, 106.9),
    "cyclic12": (73.7, 142.3),
}
PAPER_EDGES = 540e6
MOST_ROWS = 120e6  # the matches of a dozen edges grow with the rows' eleventh power, and would soon pass 2⁶³
BUDGET, BUDGET_FOR_A_ROW = 2_000_000_000, 80  # so large that the 24 hours alone decide what is spilled


def run(lab: Lab) -> None:
    """Each query alone on a short stream, and all together on a long one."""
    short, long = lab.flows(36e6, saved=False), lab.flows(MOST_ROWS, saved=False)
    drawn = lab.chosen(drawn_queries(lab, short, f"--each={lab.options.samples or 1}", "--time-order"))
    for shape, (memory, disk) in PAPER.items():
        names = [name for name in drawn if name.startswith(f"{shape}_")]
        if alone := [_measure(lab, short, f"{name} alone", {name: drawn[name]}) for name in names]:
            _report(lab, shape, alone, f"{memory}", f"{disk * 1e9 / PAPER_EDGES:.0f}")
    memories, disks = zip(*PAPER.values(), strict=True)
    papers = f"{min(memories)} to {max(memories)}", f"{min(disks) * 1e9 / PAPER_EDGES:.0f} or more"
    _report(lab, "together", [_measure(lab, long, "together", drawn)], *papers)


def _report(lab: Lab, title: str, outcomes: list[Outcome], papers_memory: str, papers_bytes: str) -> None:
    done = [outcome for outcome in outcomes if outcome.done]
    lab.figure(f"{title}: runs finished, of {len(outcomes)}", len(done))
    per_run = {
        "rows a second": [each["rows"] / each.seconds for each in done],
        f"GB of memory (paper: {papers_memory})": [each.memory / 1e9 for each in done],
        "GB of disk": [each.disk / 1e9 for each in done],
        f"bytes of disk a live edge (paper: {papers_bytes})": [each.disk / each["edges_live"] for each in done],
        "edges visited an update, by the index": [each["frontier_visited"] / _updates(each) for each in done],
        "edges visited an update, by the search": [each["visited"] / _updates(each) for each in done],
    }
    for name, values in per_run.items():
        lab.figure(f"{title}: {name}", fmean(values or [nan]))


def _measure(lab: Lab, flows: Flows, name: str, patterns: dict[str, str]) -> Outcome:
    job = ours.Job(flows, patterns, {"memory_window": "24h", "memory": BUDGET + BUDGET_FOR_A_ROW * flows.rows})
    return lab.measure(name, ours.stream, job, lab.empty_folder(), limit=3600)


def _updates(outcome: Outcome) -> float:
    return outcome["edges_inserted"] + outcome["edges_expired"]
