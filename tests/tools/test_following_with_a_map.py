"""A followed log, read with a map, that rotates while its reader is killed again and again."""

import json
import subprocess
import sys
import time
from contextlib import suppress

import mnemonic_store as ms

MAP = """
ON row WHERE row.edges > 0 CREATE ({name: row.user})-[:FIRST {time: row.n}]->({name: 'host'});
ON row WHERE row.edges > 1 CREATE ({name: 'host'})-[:SECOND {time: row.n}]->({name: row.user});
"""
ROWS = [{"n": n, "edges": n % 3, "user": f"u{n % 7}"} for n in range(900)]


def stored(path):
    with suppress(ms.Error), ms.open(path, readonly=True) as store:
        return [(edge["label"], edge["time"]) for edge in store.edges().to_pylist()]
    return []


def test_each_edge_comes_once(tmp_path, cli):
    store, log, mapping = tmp_path / "store", tmp_path / "events.log", tmp_path / "events.map"
    mapping.write_text(MAP)
    lines = [json.dumps(row) + "\n" for row in ROWS]
    wanted = [(label, row["n"]) for row in ROWS for label in ("FIRST", "SECOND")[: row["edges"]]]
    run = ["run", str(store), f"{log}*", "--map", str(mapping), "--batch-size", "7"]

    def wait_for(row):
        while len(stored(store)) < sum(own["edges"] for own in ROWS[:row]):
            assert reader.poll() is None
            time.sleep(0.2)

    def append(text):
        with log.open("a") as file:
            file.write(text)

    def rotate():
        for old in sorted(tmp_path.glob("events.log*"), reverse=True):
            old.rename(f"{log}.{int(old.suffix[1:]) + 1 if old != log else 1}")

    for first in (0, 450):
        append("".join(lines[first : first + 50]))
        with subprocess.Popen([sys.executable, "-m", "mnemonic_tools", *run, "--follow"]) as reader:
            try:
                wait_for(first + 50)
                append("".join(lines[first + 50 : first + 100]))
                rotate()
                append("".join(lines[first + 100 : first + 400]) + lines[first + 400][:9])
                wait_for(first + 110)
            finally:
                reader.kill()
        taken = stored(store)
        assert taken == wanted[: len(taken)] and wanted[len(taken)][0] == "FIRST"  # no row was cut in two
        append("".join(lines[first + 400 : first + 450])[9:])
        rotate()
    cli(run)
    assert stored(store) == wanted
