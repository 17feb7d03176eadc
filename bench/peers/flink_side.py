"""Flink's side of `engines`: SQL with an interval join for each edge of a chain, on a cluster inside one JVM."""

import json
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

from pyflink.common import Configuration
from pyflink.table import EnvironmentSettings, TableEnvironment

# It has no telemetry, and reports metrics only where it is told to.
ADDRESSES = (
    "jobmanager.bind-host jobmanager.rpc.address taskmanager.bind-host taskmanager.host rest.bind-address rest.address"
)
SETTINGS = {
    **dict.fromkeys(ADDRESSES.split(), "127.0.0.1"),
    "parallelism.default": "1",  # one file has one reader, and each join has a thread of its own
    "pipeline.object-reuse": "true",
    "pipeline.auto-watermark-interval": "10 ms",  # rows come much faster than in life, and state goes by watermarks
}
Chain = dict[str, Any]  # see `bench.sql.Chain`


def select(name: str, chain: Chain, window: int) -> str:
    first, *later = chain["edges"]
    minutes, seconds = divmod(chain["within"] or window, 60)
    reach = f"INTERVAL '{minutes // 1440} {minutes // 60 % 24}:{minutes % 60}:{seconds}' DAY TO SECOND"
    conditions = [each for own in chain["filters"].values() for each in own] + chain["joins"]
    conditions += [f"{edge}.stamp BETWEEN {first}.stamp AND {first}.stamp + {reach}" for edge in later]
    tables = ", ".join(f"flows {edge}" for edge in chain["edges"])
    return f"SELECT '{name}' FROM {tables} WHERE {' AND '.join(conditions).replace('.time', '.`time`')}"


def answer(file: str, texts: dict[str, bool], chains: dict[str, Chain], window: int) -> dict:
    """The time is that of the job, without its planning and the cluster's start."""
    configuration = Configuration()
    for key, value in SETTINGS.items():
        configuration.set_string(key, value)
    tables = TableEnvironment.create(EnvironmentSettings.new_instance().with_configuration(configuration).build())
    columns = ", ".join(f"`{name}` {'STRING' if is_text else 'BIGINT'}" for name, is_text in texts.items())
    with tempfile.TemporaryDirectory() as folder:
        headless = Path(folder, "flows.csv")  # its reader knows no header
        headless.write_bytes(Path(file).read_bytes().partition(b"\n")[2])
        tables.execute_sql(f"""
            CREATE TABLE flows (
                {columns}, stamp AS TO_TIMESTAMP_LTZ(`time`, 0), WATERMARK FOR stamp AS stamp - INTERVAL '1' SECOND
            ) WITH ('connector' = 'filesystem', 'format' = 'csv', 'path' = '{headless}')
        """)
        tables.execute_sql(f"""
            CREATE TABLE found (name STRING)
            WITH ('connector' = 'filesystem', 'format' = 'csv', 'path' = '{folder}/found')
        """)
        union = " UNION ALL ".join(select(name, chain, window) for name, chain in chains.items())
        job = tables.execute_sql(f"INSERT INTO found {union}").get_job_client()
        seconds = job.get_job_execution_result().result().get_net_runtime() / 1000
        added = Counter(name for part in Path(folder).glob("found/part-*") for name in part.read_text().split())
    return {"seconds": seconds, "added": {name: added[name] for name in chains}}


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    for file in job.pop("files"):
        print(json.dumps(answer(file, **job)))
