"""The peak memory of long rows, of Parquet with many columns, and of Parquet whose texts repeat."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome

LONG = 4000  # bytes
Columns = Callable[[np.random.Generator, int], dict[str, pa.Array]]


def _texts(rng: np.random.Generator, count: int, size: int = LONG) -> pa.Array:
    letters = rng.integers(ord("a"), ord("z") + 1, count * size, np.uint8)
    return pa.Array.from_buffers(pa.binary(size), count, [None, pa.py_buffer(letters)]).cast(pa.binary()).cast("string")


def _many(rng: np.random.Generator, rows: int) -> dict[str, pa.Array]:
    numbers = pa.array(rng.integers(10**9, size=rows))
    texts = pc.binary_join_element_wise("value-", numbers.cast("string"), "")
    return {f"t{n}": texts for n in range(100)} | {f"n{n}": numbers for n in range(100)}


def _repeated(rng: np.random.Generator, rows: int) -> dict[str, pa.Array]:
    return {"note": pa.DictionaryArray.from_arrays(rng.integers(50, size=rows, dtype=np.int32), _texts(rng, 50))}


# Each with its rows, its budget and its attributes.
FILES: dict[str, tuple[float, int, Columns]] = {
    "long rows.csv": (1e5, 300_000_000, lambda rng, rows: {"note": _texts(rng, rows)}),
    "rows of 400 bytes.csv": (1e6, 300_000_000, lambda rng, rows: {"note": _texts(rng, rows, 400)}),
    "rows of 100 kB.csv": (4e3, 300_000_000, lambda rng, rows: {"note": _texts(rng, rows, 100_000)}),
    "long rows.parquet": (1e5, 300_000_000, lambda rng, rows: {"note": _texts(rng, rows)}),
    "repeated text.parquet": (3e5, 300_000_000, _repeated),
    "200 columns.parquet": (3e5, 500_000_000, _many),
}


def run(lab: Lab) -> None:
    for name, (default_rows, budget, columns) in lab.chosen(FILES).items():
        rng, rows, path = np.random.default_rng(lab.options.seed), lab.rows(default_rows), lab.scratch / name
        src, dst = rng.integers(10_000, size=(2, rows))
        table = pa.table({"src": src, "dst": dst, "time": np.arange(rows)} | columns(rng, rows))
        if path.suffix == ".csv":
            pyarrow.csv.write_csv(table, path)
        else:
            pyarrow.parquet.write_table(table, path, store_schema=False)
        del table
        outcome = lab.measure(name, take, path, lab.empty_folder(), budget)
        path.unlink()
        lab.figure(f"{name}: rows a second", rows / outcome.seconds)
        lab.figure(f"{name}: peak memory over the budget", outcome.memory / budget, at_most=1)


@ours.warmed
def take(file: Path, folder: Path, budget: int) -> Outcome:
    start = time.process_time()
    with ms.open(folder, window="1d", memory=budget) as store:
        store.watch("edge", "MATCH (a)-->(b)", count=True)
        added = store.ingest(ms.read(file))["edge"].added_count
        seconds = time.process_time() - start
        store.compact()
    return Outcome(seconds=seconds, added={"edge": added})
