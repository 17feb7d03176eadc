"""The paper's disk experiment: drawn queries of each shape, a 3-day window, 24 hours of it in memory."""

from math import nan
from statistics import fmean

import pyarrow as pa
import pyarrow.parquet

from mnemonic_tools.stream_sample import SAMPLE_EVENTS

from .. import ours
from ..commands import command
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
BUDGET, BUDGET_FOR_A_ROW = 2_000_000_000, 80  # so large that the 24 hours alone decide what is spilled
# With labels alone, a dozen edges around a hub have more than 2⁶³ matches.
DRAWING = ("--time-order", "--attribute=dst_port")


def run(lab: Lab) -> None:
    flows = lab.flows(72e6, saved=False)
    drawn = lab.chosen(_draw(lab, flows))
    for shape, (memory, disk) in PAPER.items():
        outcomes = [_measure(lab, flows, name, text) for name, text in drawn.items() if name.startswith(f"{shape}_")]
        if not outcomes:
            continue
        done = [outcome for outcome in outcomes if outcome.done]
        lab.figure(f"{shape}: queries finished, of {len(outcomes)}", len(done))
        per_query = {
            "rows a second": [each["rows"] / each.seconds for each in done],
            f"GB of memory (paper: {memory})": [each.memory / 1e9 for each in done],
            f"GB of disk (paper: {disk})": [each.disk / 1e9 for each in done],
            f"bytes of disk a live edge (paper: {disk * 1e9 / PAPER_EDGES:.0f})": [
                each.disk / each["edges_live"] for each in done
            ],
            "edges visited an update, by the index": [each["frontier_visited"] / _updates(each) for each in done],
            "edges visited an update, by the search": [each["visited"] / _updates(each) for each in done],
        }
        for name, values in per_query.items():
            lab.figure(f"{shape}: {name}", fmean(values or [nan]))


def _draw(lab: Lab, flows: Flows) -> dict[str, str]:
    batches, rows = [], 0
    for batch in flows.batches():
        batches.append(batch)
        if (rows := rows + len(batch)) >= SAMPLE_EVENTS:
            break
    start, folder = lab.scratch / "start.parquet", lab.scratch / "queries"
    pyarrow.parquet.write_table(pa.Table.from_batches(batches), start)
    flags = [f"--each={lab.options.samples or 1}", f"--seed={flows.seed}", *DRAWING]
    lab.record("drawing", command("generate", "queries", start, folder, *flags))
    return {file.stem: file.read_text() for file in sorted(folder.glob("*.cypher"))}


def _measure(lab: Lab, flows: Flows, name: str, pattern: str) -> Outcome:
    job = ours.Job(flows, {name: pattern}, {"memory_window": "24h", "memory": BUDGET + BUDGET_FOR_A_ROW * flows.rows})
    return lab.measure(name, ours.stream, job, lab.empty_folder(), limit=3600 / len(PAPER))


def _updates(outcome: Outcome) -> float:
    return outcome["edges_inserted"] + outcome["edges_expired"]
