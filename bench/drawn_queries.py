"""Queries that `generate queries` draws from the start of the flows."""

import shutil

import pyarrow as pa
import pyarrow.parquet

from mnemonic_tools.generate.stream_sample import SAMPLE_EVENTS

from .commands import command
from .lab import Lab
from .workloads import Flows


def drawn_queries(lab: Lab, flows: Flows, *flags: str) -> dict[str, str]:
    """They keep their edges' ports: with labels alone, a dozen edges around a hub have more than 2⁶³ matches."""
    batches, rows = [], 0
    for batch in flows.batches():
        batches.append(batch)
        if (rows := rows + len(batch)) >= SAMPLE_EVENTS:
            break
    start, folder = lab.scratch / "start.parquet", lab.scratch / "queries"
    pyarrow.parquet.write_table(pa.Table.from_batches(batches), start)
    shutil.rmtree(folder, ignore_errors=True)
    fixed = f"--seed={flows.seed}", "--attribute=dst_port"
    lab.record("drawing", command("generate", "queries", start, folder, *fixed, *flags))
    return {file.stem: file.read_text() for file in sorted(folder.glob("*.cypher"))}
