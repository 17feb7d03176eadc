"""With a map too, a replay gives the rows of one run."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from replaying import QUERIES, InlineClient, as_csv, flows, one_run, sliced, write

import mnemonic_store as ms

MAP = """
ON row WHERE row.size > 2
CREATE ({name: row.src})-[{time: row.time, size: row.size, note: row._file}]->({name: row.dst});
ON row WHERE row.size > 5 CREATE ({name: row.dst})-[:BACK {time: row.time + 1}]->({name: row.src})
"""


@pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
@pytest.mark.parametrize("format", ["csv", "jsonl", "parquet"])
def test_slices_against_one_run(tmp_path, tiny_blocks, format):
    rows = flows(50)
    rows[30] |= {"dst": "", "size": 8}
    path = write(tmp_path / "log", as_csv(rows) if format == "csv" else "".join(json.dumps(r) + "\n" for r in rows))
    if format == "parquet":
        pq.write_table(pa.Table.from_pylist(rows), path, row_group_size=20)
    queries, options = {name: QUERIES[name] for name in ("relay", "fields")}, {"mapping": MAP, "on_error": "skip"}
    expected = one_run(path, queries, 10, late="drop", **options)
    assert expected.rows and sliced(path, queries, 10, slices=4, late="drop", **options) == expected
    result = ms.replay(path, queries, 10, client=InlineClient(), slices=2, late="drop", **options)
    assert (result.rows, result.skipped, result.ignored) == (50, 1, sum(row["size"] <= 2 for row in rows))
