"""From the records of any flow log to edges with LANL's attributes."""

import re
import socket
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_store._base.units import SECOND

from ..model.arrays import as_text, filled, is_text, mask, matches, only, per_distinct, present, trimmed, try_cast
from ..model.column_names import ROLES, Synonyms, key
from ..model.options import Kind, Options
from ..model.rows import ByOption, Mask, Rows, Unreadable, show_all
from ..values.numbers import Numbers
from ..values.times import NO_TIME, Times
from . import protocols
from .edge_mapping import EdgeMapping
from .flow_logs import COUNTERS, LANL, LANL_COLUMNS, NFDUMP, FlowLog, flow_log_of

_ICMP = (1, 58)
_HIDDEN_PORTS = 100_000  # LANL writes a port that it hides as Port01234


def mapping_for(names: Iterable[str], options: Options) -> EdgeMapping:
    log = flow_log_of(names, options.format)
    return FlowMapping(log, options) if log else EdgeMapping(options)


class FlowMapping(EdgeMapping):
    roles = (*LANL_COLUMNS, *ROLES)

    def __init__(self, log: FlowLog, options: Options) -> None:
        self.log, self.date_order = log, log.date_order
        super().__init__(options)
        self._ends = Times(options, Numbers(options.decimal), log.date_order)
        self._starts = np.empty(0, np.int64)
        self._by_key: dict[str, str] = {}

    def plain_types(self) -> Mapping[str, pa.DataType]:
        numbered = self.log is LANL and "protocol" in self._found
        return {**super().plain_types(), **({self._found["protocol"]: pa.int64()} if numbered else {})}

    def _synonyms(self, names: Sequence[str]) -> Synonyms:
        return self.log.synonyms

    def _find_columns(self, rows: Rows) -> None:
        super()._find_columns(rows)
        self._by_key = {key(name): name for name in rows.columns}
        if "time" not in self._found and "time" not in self._options.column_map:
            wanted = self.log.fields["time"].replace("|", " or ")
            remedy = ByOption("name another with {}", "columns", "time=NAME")
            raise Unreadable(
                f"a {self.log.name} log needs {wanted}, and has only {show_all(self._names)}", 0, None, [remedy]
            )

    def _column(self, names: str | None) -> str | None:
        return next(filter(None, (self._by_key.get(key(name)) for name in (names or "").split("|"))), None)

    def _records(self, rows: Rows) -> Rows:
        for name, pattern in self.log.no_flow.items():
            if column := self._column(name):
                rows = rows.where(~matches(as_text(rows.columns[column]).fill_null(""), pattern))
        texts = {column: Kind.TEXT for name in self.log.texts if (column := self._column(name))}
        return replace(rows, kinds={**rows.kinds, **texts})

    def _read_times(self, rows: Rows, needed: Mask) -> NDArray[np.int64]:
        self._starts = self._times.read(rows, self._found["time"], needed)
        return self._starts

    def _describe(self, rows: Rows) -> dict[str, Any]:
        protocol, label = self._read_protocols(rows)
        shared = {"duration": self._read_durations(rows), "protocol": protocol}
        shared |= {name: self._read_ports(rows, name, protocol) for name in ("src_port", "dst_port")}
        shared |= {name: self._read_number(rows, self._found.get(name), Kind.INTEGER) for name in COUNTERS}
        for name, total in self.log.totals.items():
            if name not in self._found:
                both_ways = self._read_number(rows, self._column(total), Kind.INTEGER)
                shared[name] = pc.subtract(both_ways, shared[name.replace("dst", "src")])
        attributes = shared | self._read_attributes(rows, reserved=list(shared))
        label_of_name = lanl_label if self.log is LANL and is_text(rows.columns[self._found["src"]]) else None
        return {"label": label, **self._read_labels(rows), "attributes": attributes, "label_of_name": label_of_name}

    def _read_number(self, rows: Rows, column: str | None, kind: Kind) -> pa.Array:
        return self._attributes.read(rows, column, kind) if column else pa.nulls(len(rows), pa.int64())

    def _read_durations(self, rows: Rows) -> pa.Array:
        if "duration" not in self._found and "time" in self._found and (end := self._column(self.log.end)):
            ends = self._ends.read(rows, end, needed=np.zeros(len(rows), bool))
            return pa.array((ends - self._starts) / SECOND, mask=ends == NO_TIME)
        durations = self._read_number(rows, self._found.get("duration"), Kind.NUMBER)
        if self.log.ticks_per_second == 1:
            return durations
        return pc.divide(durations.cast(pa.float64(), safe=False), self.log.ticks_per_second)

    def _read_protocols(self, rows: Rows) -> tuple[pa.Array, pa.Array]:
        if "protocol" not in self._found:
            return pa.nulls(len(rows), pa.int64()), pa.nulls(len(rows), pa.string())
        written = rows.columns[self._found["protocol"]]
        written = written if written.type == pa.int64() else trimmed(as_text(written))
        if exact := self._column("ip_proto"):  # Zeek's `proto` knows only TCP, UDP and ICMP
            numbers = as_text(rows.columns[exact])
            written = pc.coalesce(only(numbers, matches(numbers, r"\d{1,3}([.,]0+)?")), as_text(written))
        encoded = written.dictionary_encode()
        known = [protocols.identify(protocol) for protocol in encoded.dictionary.to_pylist()]
        numbers = pa.array([number for number, _ in known], pa.int64())
        labels = pa.array([label for _, label in known], pa.string()).dictionary_encode()
        return numbers.take(encoded.indices), labels.take(encoded.indices)

    def _read_ports(self, rows: Rows, name: str, protocol: pa.Array) -> pa.Array:
        column = self._found.get(name)
        if column is None or not is_text(text := rows.columns[column]):
            return self._read_number(rows, column, Kind.INTEGER)
        if (ports := try_cast(_spell_out_hidden(text) if self.log is LANL else text, pa.int64())) is not None:
            return ports
        text = trimmed(text)
        ports = per_distinct(text, _port, pa.int64())
        if self.log is NFDUMP:
            icmp = mask(pc.is_in(protocol, pa.array(_ICMP)))
            ports = pc.coalesce(ports, per_distinct(only(text, icmp), _type_and_code, pa.int64()))
        unread = present(text) & ~present(ports)
        numeric = unread & matches(text, r"\d[^a-zA-Z]*")  # such as 80.0, from a log that went through pandas
        rows.refuse(column, unread & ~numeric & ~matches(text, "[-*]"), "is not a port")
        if numeric.any():
            others = replace(rows, columns={**rows.columns, column: only(text, numeric)})
            ports = pc.coalesce(ports, self._read_number(others, column, Kind.INTEGER))
        return ports


def lanl_label(names: pa.Array) -> pa.Array:
    labels = pc.ascii_rtrim(names, "0123456789")
    return only(labels, filled(pc.binary_length(labels)) > 0)


def _spell_out_hidden(ports: pa.Array) -> pa.Array:
    hidden = pc.and_(pc.starts_with(ports, "Port"), pc.equal(pc.binary_length(ports), len("Port01234")))
    return pc.if_else(hidden, pc.binary_replace_slice(ports, 0, len("Port"), "1"), ports)


def _port(text: str) -> int | None:
    if found := re.fullmatch(r"(Port)?([0-9]{1,9})", text):
        return int(found[2]) + (_HIDDEN_PORTS if found[1] else 0)
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", text):
        return int(text, 16)
    try:
        return socket.getservbyname(text) if text[0].isalpha() else None  # Argus names ports unless run with -n
    except (OSError, ValueError):
        return None


def _type_and_code(text: str) -> int | None:
    """nfdump writes an ICMP message as 3.1 or, in its old layout, as this number."""
    found = re.fullmatch(r"([0-9]{1,3})\.([0-9]{1,3})", text)
    return int(found[1]) * 256 + int(found[2]) if found and int(found[1]) < 256 else None
