"""How fast each format is read, and a large sort under a cap on memory. Makes its own synthetic flows.

python bench/readers.py [--rows 2000000] [FORMAT...]
prlimit --data=1000000000 python bench/readers.py --sort 100000000
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO

os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # as the store does: the others reserve a gigabyte

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import mnemonic_store as ms

STEP = 200_000
START = 1_700_000_000
ZEEK_FIELDS = {
    **{"ts": "time", "uid": "string", "id.orig_h": "addr", "id.orig_p": "port", "id.resp_h": "addr"},
    **{"id.resp_p": "port", "proto": "enum", "service": "string", "duration": "interval", "orig_bytes": "count"},
    **{"resp_bytes": "count", "conn_state": "string", "local_orig": "bool", "local_resp": "bool"},
    **{"missed_bytes": "count", "history": "string", "orig_pkts": "count", "orig_ip_bytes": "count"},
    **{"resp_pkts": "count", "resp_ip_bytes": "count", "tunnel_parents": "set[string]"},
}
# Each format's header, and its line with the names of `flows` columns in <>.
TEXTS = {
    "lanl": ("", "<time>,<small>,Comp<src>,Comp<dst>,6,Port<high>,<port>,<small>,<small>,<bytes>,<bytes>"),
    "csv": ("src,dst,label,time,amount,port\n", "user<src>,user<dst>,PAYS,<date>,<bytes>.<small>,<port>"),
    "edge-list": ("", "<src> <dst> <time>"),
    "zeek": (
        "#separator \\x09\n#fields\t" + "\t".join(ZEEK_FIELDS) + "\n#types\t" + "\t".join(ZEEK_FIELDS.values()) + "\n",
        "<time>.<src> CoyZrY2g74Uv<dst> 10.0.<small>.<small> <high> 198.18.0.<small> <port> tcp http 0.<dst> <bytes> "
        "<bytes> SF T F 0 ShADadFf <small> <bytes> <small> <bytes> -".replace(" ", "\t"),
    ),
    "jsonl": (
        "",
        '{"src":"user<src>","dst":"user<dst>","label":"PAYS","time":<time>,"amount":<bytes>.5,"port":<port>}',
    ),
    "zeek-json": (
        "",
        '{"ts":<time>.<src>,"uid":"CoyZrY2g74Uv<dst>","id.orig_h":"10.0.0.<small>","id.orig_p":<high>,'
        '"id.resp_h":"198.18.0.<small>","id.resp_p":<port>,"proto":"tcp","service":"http","duration":0.<dst>,'
        '"orig_bytes":<bytes>,"resp_bytes":<bytes>,"conn_state":"SF","missed_bytes":0,"history":"ShADadFf",'
        '"orig_pkts":<small>,"orig_ip_bytes":<bytes>,"resp_pkts":<small>,"resp_ip_bytes":<bytes>}',
    ),
    "suricata": (
        "",
        '{"timestamp":"<day>.<dst>+0000","flow_id":<time><src>,"in_iface":"eth0","event_type":"flow",'
        '"src_ip":"10.0.0.<small>","src_port":<high>,"dest_ip":"198.18.0.<small>","dest_port":<port>,"proto":"TCP",'
        '"app_proto":"http","flow":{"pkts_toserver":<small>,"pkts_toclient":<small>,"bytes_toserver":<bytes>,'
        '"bytes_toclient":<bytes>,"start":"<day>.<src>+0000","end":"<day>.999999+0000","age":0,"state":"closed",'
        '"reason":"timeout","alerted":false},"tcp":{"tcp_flags":"1b","syn":true,"fin":true,"state":"closed"}}',
    ),
}


def flows(rows: int) -> Iterator[dict[str, pa.Array]]:
    """In no order of time."""
    random = np.random.default_rng(0)
    ranges = {
        **{"time": (START, START + 3 * 86_400), "src": (100_000, 160_000), "dst": (100_000, 160_000)},
        **{"small": (0, 99), "high": (10_000, 65_536), "port": (1, 1024), "bytes": (40, 20_000)},
    }
    for done in range(0, rows, STEP):
        yield {name: pa.array(random.integers(*span, min(STEP, rows - done))) for name, span in ranges.items()}


def write_text(file: IO[bytes], format: str, rows: int) -> None:
    header, line = TEXTS[format]
    file.write(header.encode())
    for columns in flows(rows):
        if "<date>" in line:
            columns["date"] = columns["time"].cast(pa.timestamp("s"))
        if "<day>" in line:
            columns["day"] = pc.replace_substring(columns["time"].cast(pa.timestamp("s")).cast(pa.string()), " ", "T")
        parts = (line + "\n").replace(">", "<").split("<")
        texts = {name: columns[name].cast(pa.string()) for name in set(parts[1::2])}
        lines = pc.binary_join_element_wise(*(texts[p] if i % 2 else p for i, p in enumerate(parts)), "")
        file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])


def write_parquet(file: IO[bytes], rows: int) -> None:
    table = pa.concat_tables(map(pa.table, flows(rows)))
    for place, end in ((1, "src"), (2, "dst")):
        table = table.set_column(place, end, table[end].cast(pa.string()))
    pq.write_table(table, file)


def measure_reading(format: str, rows: int) -> None:
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, format)
        with path.open("wb") as file:
            write_parquet(file, rows) if format == "parquet" else write_text(file, format, rows)
        list(islice(ms.read(path).chunks({}), 3))  # imports and compiles
        wall, cpu, count = time.perf_counter(), time.process_time(), 0
        for chunk in ms.read(path).chunks({}):
            count += len(chunk)
            if chunk.offsets_after:
                chunk.offsets_after(len(chunk))
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        assert count == rows
        size = path.stat().st_size
    print(
        f"{format:10} {size / rows:4.0f} bytes a row {rows / wall:12,.0f} rows/s {rows / cpu:12,.0f} rows a CPU second"
    )


def measure_sorting(rows: int) -> None:
    """LANL's CSV comes through a pipe from a second process, so that only the sort needs disk."""
    with subprocess.Popen([sys.executable, __file__, "--emit", str(rows)], stdout=subprocess.PIPE) as writer:
        assert writer.stdout
        wall, cpu, count, latest = time.perf_counter(), time.process_time(), 0, 0
        for chunk in ms.read(f"/dev/fd/{writer.stdout.fileno()}", sort=True).chunks({}):
            if len(chunk) and chunk.time is not None:
                assert (np.diff(chunk.time, prepend=latest) >= 0).all()
                count, latest = count + len(chunk), chunk.time[-1]
    assert count == rows
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"sorted {rows:,} rows in {wall:.0f} s ({cpu:.0f} s of CPU), with at most {peak:.0f} MB resident")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("formats", nargs="*", default=[*TEXTS, "parquet"], metavar="FORMAT")
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--sort", type=int, metavar="ROWS")
    parser.add_argument("--emit", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.emit:
        with os.fdopen(sys.stdout.fileno(), "wb", closefd=False) as pipe:
            write_text(pipe, "lanl", arguments.emit)
    elif arguments.sort:
        measure_sorting(arguments.sort)
    else:
        for format in arguments.formats:
            measure_reading(format, arguments.rows)


if __name__ == "__main__":
    main()
