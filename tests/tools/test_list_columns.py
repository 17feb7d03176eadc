"""A path's columns are lists, in each output."""

import csv
import json
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mnemonic_store._outputs.rows import Rows
from mnemonic_store._outputs.schema import OutputSchema
from mnemonic_tools.sinks.choose import choose_sink

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)
COLUMNS = {
    "ids": [[0], [1, 2], [], None],
    "seconds": [[0.0], [1.5, None], [2.0], []],
    "names": [["x"], ['a"b', "=c,\n"], [None, ""], ["\\"]],
    "dates": [[NOON], [NOON, NOON.replace(microsecond=1)], [], [None]],
}
AS_JSON = COLUMNS | {"dates": [[], ["2024-03-01T12:00:00Z", "2024-03-01T12:00:00.000001Z"], [], [None]]}


def written(path):
    table = pa.table(COLUMNS | {"_event": [0, 1, 2, 3]}).slice(1)
    with closing(choose_sink(path, OutputSchema(list(COLUMNS)))) as output:
        output.open(None)
        output.write_rows([Rows.of("q", "added", table)])
        output.sync()
    return path


@pytest.mark.parametrize("name", COLUMNS)
def test_lists_read_back(tmp_path, name):
    lines = written(tmp_path / "out.jsonl").read_text().splitlines()
    assert [json.loads(line)["match"][name] for line in lines] == AS_JSON[name][1:]
    with written(tmp_path / "out.csv").open(newline="") as file:
        assert [json.loads(row[name] or "null") for row in csv.DictReader(file)] == AS_JSON[name][1:]
    assert pq.read_table(written(tmp_path / "out.parquet"))[name].to_pylist() == COLUMNS[name][1:]


def test_arrow_can_be_kept_from_importing_pandas():
    script = (
        "import sys, pyarrow as pa; from mnemonic_tools.common.without_pandas import keep_pandas_out;"
        " keep_pandas_out();"
        "pa.array(['a']), pa.scalar(1), pa.table({'a': [1]}); print('pandas' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
