"""A seeded stream that looks like a network's flow log: a few hubs, many parallel edges and a daily rhythm."""

from collections.abc import Iterator
from ipaddress import IPv4Address
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from numpy.typing import NDArray

BATCH_ROWS = 65_536
DAY = 86_400
HABITS_PER_HOST = 24  # a habit is one service of one other host; most flows repeat one
STRAY_SHARE = 0.02  # of flows that follow no habit

CLIENT, SERVER, EXTERNAL = range(3)
ROLES = ("Client", "Server", "External")
ROLE_SHARES = (0.39, 0.01, 0.60)
FIRST_ADDRESSES = (IPv4Address("10.1.0.1"), IPv4Address("10.0.0.1"), IPv4Address("100.64.0.1"))
ICMP, TCP, UDP = 1, 6, 17
PROTOCOL_NAMES = {ICMP: "ICMP", TCP: "TCP", UDP: "UDP"}
ANY_PORT = -1


class Service(NamedTuple):
    port: int
    protocol: int
    share: float  # of all habits
    role: int  # of the hosts that offer it
    skew: int  # the larger, the more its first few hosts get


SERVICES = (
    Service(53, UDP, 0.16, SERVER, 12),
    Service(123, UDP, 0.03, SERVER, 8),
    Service(88, TCP, 0.05, SERVER, 8),
    Service(5432, TCP, 0.04, SERVER, 2),
    Service(443, TCP, 0.28, EXTERNAL, 4),
    Service(80, TCP, 0.08, EXTERNAL, 3),
    Service(445, TCP, 0.04, CLIENT, 2),
    Service(22, TCP, 0.012, CLIENT, 2),
    Service(3389, TCP, 0.004, CLIENT, 2),
    Service(0, ICMP, 0.004, CLIENT, 1),
    Service(ANY_PORT, UDP, 0.05, CLIENT, 1),
    Service(ANY_PORT, TCP, 0.25, CLIENT, 2),
)

_LABEL = pa.dictionary(pa.int8(), pa.string())
_NUMBERS = ("duration", "protocol", "src_port", "dst_port", "src_packets", "dst_packets", "src_bytes", "dst_bytes")
SCHEMA = pa.schema(
    {"time": pa.int64(), "src": pa.string(), "dst": pa.string()}
    | dict.fromkeys(("label", "src_label", "dst_label"), _LABEL)
    | dict.fromkeys(_NUMBERS, pa.int64())
)


class _Network:
    """Hosts are numbered role by role."""

    def __init__(self, hosts: int, random: np.random.Generator) -> None:
        self.random = random
        self.sizes = np.maximum(1, np.multiply(ROLE_SHARES, hosts).astype(np.int64))
        self.sizes[EXTERNAL] += hosts - self.sizes.sum()
        self.starts = self.sizes.cumsum() - self.sizes
        self.roles = np.repeat(np.arange(len(ROLES), dtype=np.int8), self.sizes)
        blocks = zip(FIRST_ADDRESSES, self.sizes, strict=True)
        self.names = pa.array([str(first + offset) for first, size in blocks for offset in range(size)])

    def favouring_low(self, count: int, bound: int | NDArray[np.int64], skew: int | NDArray[np.int64]) -> NDArray:
        return (self.random.random(count) ** skew * bound).astype(np.int64)

    def contacts(self, count: int) -> NDArray[np.int32]:
        """Four rows: src, dst, protocol and dst_port."""
        ports, protocols, shares, roles, skews = map(np.array, zip(*SERVICES, strict=True))
        service = self.random.choice(len(SERVICES), count, p=shares)
        src = self.random.integers(0, self.starts[EXTERNAL], count)
        dst = self.starts[roles[service]] + self.favouring_low(count, self.sizes[roles[service]], skews[service])
        port = np.where(ports[service] == ANY_PORT, 8_000 + self.favouring_low(count, 20_000, 3), ports[service])
        return np.array([src, dst, protocols[service], port], dtype=np.int32)


def flows(rows: int, seconds: float, hosts: int, seed: int) -> Iterator[pa.RecordBatch]:
    """`rows` flows in time order, at whole seconds from 0 up to `seconds`."""
    random = np.random.default_rng(seed)
    network = _Network(hosts, random)
    habits = network.contacts(int(network.starts[EXTERNAL]) * HABITS_PER_HOST)
    roles, protocol_names = pa.array(ROLES), pa.array(list(PROTOCOL_NAMES.values()))
    cycles = 2 * np.pi * max(1, round(seconds / DAY))
    for first in range(0, rows, BATCH_ROWS):
        count = min(BATCH_ROWS, rows - first)
        progress = np.arange(first, first + count) / rows
        contacts = habits[:, network.favouring_low(count, habits.shape[1], 2)]
        stray = random.random(count) < STRAY_SHARE
        contacts[:, stray] = network.contacts(int(stray.sum()))
        src, dst, protocol, dst_port = contacts
        packets = np.ceil(random.lognormal(1.5, 1.8, (2, count))).astype(np.int64)
        sizes = packets * random.integers(40, 1_500, (2, count))
        label = np.searchsorted(list(PROTOCOL_NAMES), protocol).astype(np.int8)
        columns = {
            "time": (seconds * (progress + 0.3 * np.sin(cycles * progress) / cycles)).astype(np.int64),
            "src": network.names.take(src),
            "dst": network.names.take(dst),
            "label": pa.DictionaryArray.from_arrays(label, protocol_names),
            "src_label": pa.DictionaryArray.from_arrays(network.roles[src], roles),
            "dst_label": pa.DictionaryArray.from_arrays(network.roles[dst], roles),
            "duration": random.lognormal(0, 2, count).astype(np.int64),
            "protocol": protocol,
            "src_port": np.where(protocol == ICMP, 0, random.integers(32_768, 61_000, count)),
            "dst_port": dst_port,
            "src_packets": packets[0],
            "dst_packets": packets[1],
            "src_bytes": sizes[0],
            "dst_bytes": sizes[1],
        }
        yield pa.record_batch(columns, schema=SCHEMA)


def is_generated(path: Path) -> bool:
    """By its columns and its first row, since a real flow log may have the same columns."""
    try:
        is_parquet = path.suffix == ".parquet"
        batches = pa.parquet.ParquetFile(path).iter_batches(1) if is_parquet else pa.csv.open_csv(path)
        (first,) = next(iter(batches))[:1].to_pylist()
    except (pa.ArrowException, OSError, StopIteration, ValueError):
        return False
    return list(first) == SCHEMA.names and first["time"] == 0 and {first["src_label"], first["dst_label"]} <= {*ROLES}
