"""Reading with a map: JSON lines of 400 fields, and CSV and Zeek's conn log against their readers without one."""

import json
import time
from pathlib import Path

import numpy as np

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome
from ..readers import write_text

FIELDS = 400
ROWS_A_WIDE_ROW = 50
LOGONS = """
ON row WHERE row.EventID IN [4624, 4625]
CREATE (:User {name: 'user:' + toLower(row.TargetUserName)})
       -[:LOGON {time: row.`@timestamp`, ok: row.EventID = 4624, kind: toInteger(row.LogonType)}]->
       (:Host {name: toLower(split(row.Hostname, '.')[0])});
"""
COLUMNS = """
ON row
CREATE ({name: row.src})-[{label: row.label, time: row.time, amount: row.amount, port: row.port}]->({name: row.dst})
"""
EXPRESSIONS = """
ON row WHERE row.port > 0
CREATE (:User {name: 'user:' + toLower(row.src)})-[:PAYS {time: row.time, amount: row.amount, is_web: row.port = 443}]->
       (:User {name: 'user:' + toLower(row.dst)})
"""
FLOWS = """
ON row CREATE ({name: row.src})-[:TCP {time: row.time, duration: row.duration, protocol: row.protocol,
    src_port: toInteger(replace(row.src_port, 'Port', '1')), dst_port: toInteger(replace(row.dst_port, 'Port', '1')),
    src_packets: row.src_packets, dst_packets: row.dst_packets, src_bytes: row.src_bytes, dst_bytes: row.dst_bytes}]->
    ({name: row.dst})
"""
MAPS = {
    "csv": {"its columns": COLUMNS, "expressions": EXPRESSIONS},
    "lanl": {"its columns": FLOWS},
    "zeek": {"the built-in map": "zeek"},
    "zeek-json": {"the built-in map": "zeek"},
}


def run(lab: Lab) -> None:
    rows, path = lab.rows(2e6), lab.empty_folder()
    _write_events(path, rows // ROWS_A_WIDE_ROW, lab.options.seed)
    for name, mapping in {"one statement": LOGONS, "the built-in map": "windows"}.items():
        seconds = lab.measure(f"{FIELDS} fields, {name}", read, path, mapping).seconds
        lab.figure(f"{FIELDS} fields, {name}: MB a second", path.stat().st_size / seconds / 1e6, at_least=100)
    for format, maps in MAPS.items():
        with path.open("wb") as file:
            write_text(file, format, rows)
        plain = lab.measure(f"{format} without a map", read, path, None)
        for name, mapping in maps.items():
            mapped = lab.measure(f"{format}, {name}", read, path, mapping)
            lab.same_changes(f"{format}, {name}, against no map", mapped, plain)
            goal = {"at_least": 0.667} if format == "csv" else {}
            lab.figure(f"{format}, {name}: speed over that without a map", plain.seconds / mapped.seconds, **goal)
    path.unlink()


def _write_events(path: Path, rows: int, seed: int) -> None:
    """Half are logons. The other fields are texts, numbers, booleans, lists and objects, and differ from row to row."""
    random = np.random.default_rng(seed)
    values = ["C:\\Windows\\System32\\svchost.exe", "0x3e7", 1048, 0.25, True, None, ["a", "b"], {"id": 7}]
    others = [
        json.dumps({f"Field{number}": values[kind] for number, kind in enumerate(kinds)})[1:]
        for kinds in random.integers(len(values), size=(100, FIELDS - 6)).tolist()
    ]
    with path.open("w") as file:
        for row, (user, host) in enumerate(random.integers(5000, size=(rows, 2)).tolist()):
            event = {"EventID": (4624, 4634)[row % 2], "@timestamp": f"{np.datetime64(1_700_000_000 + row, 's')}Z"}
            event |= {"TargetUserName": f"User{user}", "Hostname": f"WS{host}.corp.example", "LogonType": "3"}
            file.write(f'{json.dumps(event)[:-1]}, "IpAddress": "10.0.0.{host % 250}", {others[row % 100]}\n')


@ours.warmed
def read(path: Path, mapping: str | None) -> Outcome:
    """The quickest of three readings, of which the first also imports and compiles."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        edges = sum(map(len, ms.read(path, mapping=mapping).chunks({}, {})))
        seconds.append(time.process_time() - start)
    return Outcome(seconds=min(seconds), added={"edges": edges})
