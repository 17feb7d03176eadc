"""From the records of any flow log to edges with LANL's attributes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mnemonic_store._base.units import SECOND

from ..model.arrays import as_text, filled, is_text, mask, matches, only, per_distinct, present, trimmed, try_cast
from ..model.column_names import ROLES, Synonyms, key
from ..model.options import Kind, Options
from ..model.rows import ByOption, Mask, Rows, Unreadable, show_all
from ..values.numbers import Numbers, is_number, without_missing
from ..values.times import NO_TIME, Times
from . import protocols
from .edge_mapping import EdgeMapping
from .export_mapping import ExportMapping, is_export
from .flow_fields import icmp_port, port_number, short_addresses, without_hidden_ports
from .flow_logs import COUNTERS, LANL, LANL_COLUMNS, FlowLog, flow_log_of

if TYPE_CHECKING:
    from .row_mapping import RowMapping

_ICMP = (1, 58)
_ANSWER = ("dst_packets", "dst_bytes")


def mapping_for(names: Iterable[str], options: Options) -> "EdgeMapping | RowMapping":
    if options.mapping is not None:
        from .row_mapping import RowMapping  # imports the parser and the evaluator

        return RowMapping(options)
    if is_export(names):
        return ExportMapping(options)
    log = flow_log_of(names, options.format)
    return _MAPPINGS.get(log.name, FlowMapping)(log, options) if log else EdgeMapping(options)


class FlowMapping(EdgeMapping):
    """What holds for all flow logs. Each subclass below has the habits of one tool."""

    roles = (*LANL_COLUMNS, *ROLES)

    def __init__(self, log: FlowLog, options: Options) -> None:
        self.log, self.date_order = log, log.date_order
        super().__init__(options)
        self._ends = Times(options, Numbers(options.decimal), log.date_order)
        self._starts = np.empty(0, np.int64)
        self._by_key: dict[str, str] = {}
        self._is_one_way = log.may_be_one_way  # until a record counts an answer

    def _synonyms(self, names: Sequence[str]) -> Synonyms:
        return self.log.synonyms

    def _find_columns(self, rows: Rows) -> None:
        self._by_key = {key(name): name for name in rows.columns}
        if not self._column(self.log.fields["time"]) and "time" not in self._options.column_map:
            wanted = self.log.fields["time"].replace("|", " or ")
            remedy = ByOption("name another with {}", "columns", "time=NAME")
            cause = f"a log of {self.log.name} needs {wanted}, and has only {show_all([*rows.columns])}"
            raise Unreadable(cause, remedies=[remedy])
        super()._find_columns(rows)

    def _column(self, names: str | None) -> str | None:
        return next(filter(None, (self._by_key.get(key(name)) for name in (names or "").split("|"))), None)

    def _text(self, rows: Rows, names: str) -> pa.Array:
        """The first of these fields that the log has; all missing if it has none."""
        column = self._column(names)
        return trimmed(as_text(rows.columns[column])) if column else pa.nulls(len(rows), pa.string())

    def _records(self, rows: Rows) -> Rows:
        if rows.typed and self.log.unset:  # a table that a program has made of the log's text
            rows = _without_unset(rows, self.log.unset)
        rows = self._flows(rows)
        ends = {} if self.log is LANL else {self._found[end]: rows.columns[self._found[end]] for end in ("src", "dst")}
        columns = rows.columns | {name: short_addresses(column) for name, column in ends.items()}
        texts = {column: Kind.TEXT for name in self.log.texts if (column := self._column(name))}
        return replace(rows, columns=columns, kinds={**rows.kinds, **texts})

    def _flows(self, rows: Rows) -> Rows:
        """The records that are flows."""
        return rows

    def _read_times(self, rows: Rows, needed: Mask) -> NDArray[np.int64]:
        self._starts = self._times.read(rows, self._found["time"], needed)
        return self._starts

    def _describe(self, rows: Rows) -> dict[str, Any]:
        protocol, label = self._read_protocols(rows)
        shared = {"duration": self._read_durations(rows), "protocol": protocol}
        shared |= {name: self._read_ports(rows, name, protocol) for name in ("src_port", "dst_port")}
        shared |= self._read_counters(rows)
        attributes = shared | self._read_attributes(rows, reserved=list(shared))
        flow = {"attributes": attributes, "is_flow": True, "is_one_way": self._is_one_way}
        return {"label": label, **self._read_labels(rows), **flow}

    def _read_number(self, rows: Rows, column: str | None, kind: Kind) -> pa.Array:
        return self._attributes.read(rows, column, kind) if column else pa.nulls(len(rows), pa.int64())

    def _read_counters(self, rows: Rows) -> dict[str, pa.Array]:
        counters = {name: self._read_number(rows, self._found.get(name), Kind.INTEGER) for name in COUNTERS}
        for name, total in self.log.totals.items():
            if name not in self._found:
                both_ways = self._read_number(rows, self._column(total), Kind.INTEGER)
                counters[name] = pc.subtract(both_ways, counters[name.replace("dst", "src")])
        # The zeros of one-way records say that nobody counted the answer, and not that there was none.
        self._is_one_way = self._is_one_way and not any(filled(counters[name]).any() for name in _ANSWER)
        return counters | dict.fromkeys(_ANSWER if self._is_one_way else (), pa.nulls(len(rows), pa.int64()))

    def _read_durations(self, rows: Rows) -> pa.Array:
        end = self._column(self.log.end)
        if "duration" not in self._found and end and self._found.get("time", end) != end:
            ends = self._ends.read(rows, end, needed=np.zeros(len(rows), bool))
            return pa.array((ends - self._starts) / SECOND, mask=ends == NO_TIME)
        return self._read_number(rows, self._found.get("duration"), Kind.NUMBER)

    def _read_protocols(self, rows: Rows) -> tuple[pa.Array, pa.Array]:
        if "protocol" not in self._found:
            return pa.nulls(len(rows), pa.int64()), pa.nulls(len(rows), pa.string())
        written = rows.columns[self._found["protocol"]]
        written = written if written.type == pa.int64() else as_text(written)
        if exact := self._column("ip_proto"):  # Zeek's `proto` knows only TCP, UDP and ICMP
            numbers = as_text(rows.columns[exact])
            written = pc.coalesce(only(numbers, matches(numbers, r"\d{1,3}([.,]0+)?")), as_text(written))
        encoded = written.dictionary_encode()
        known = [protocols.identify(protocol, self.log.protocol_names) for protocol in encoded.dictionary.to_pylist()]
        numbers = pa.array([number for number, _ in known], pa.int64())
        labels = pa.array([label for _, label in known], pa.string()).dictionary_encode()
        return numbers.take(encoded.indices), labels.take(encoded.indices)

    def _read_ports(self, rows: Rows, name: str, protocol: pa.Array) -> pa.Array:
        column = self._found.get(name)
        if column is None or not is_text(text := rows.columns[column]):
            return self._read_number(rows, column, Kind.INTEGER)
        if (ports := try_cast(without_hidden_ports(text) if self.log is LANL else text, pa.int64())) is not None:
            return ports
        text = without_missing(text)
        ports = self._parse_ports(text, protocol)
        unread = present(text) & ~present(ports) & ~matches(text, r"\*")
        numeric = unread & is_number(only(text, unread))  # such as 80.0, from a log that went through pandas
        self._refuse_ports(rows, column, unread & ~numeric, protocol)
        if numeric.any():
            others = replace(rows, columns={**rows.columns, column: only(text, numeric)})
            ports = pc.coalesce(ports, self._read_number(others, column, Kind.INTEGER))
        return ports

    def _parse_ports(self, text: pa.Array, protocol: pa.Array) -> pa.Array:
        return per_distinct(text, port_number, pa.int64())

    def _refuse_ports(self, rows: Rows, column: str, bad: Mask, protocol: pa.Array) -> None:
        rows.refuse(column, bad, "is not a port")


def _without_unset(rows: Rows, marks: Sequence[str]) -> Rows:
    texts = {name: column for name, column in rows.columns.items() if is_text(column)}
    kept = {name: only(text, ~mask(pc.is_in(trimmed(text), pa.array(marks)))) for name, text in texts.items()}
    return replace(rows, columns=rows.columns | kept, coded={})


class _Lanl(FlowMapping):
    def plain_types(self) -> Mapping[str, pa.DataType]:
        return {**super().plain_types(), **({self._found["protocol"]: pa.int64()} if "protocol" in self._found else {})}

    def _describe(self, rows: Rows) -> dict[str, Any]:
        label_of_name = lanl_label if is_text(rows.columns[self._found["src"]]) else None
        return super()._describe(rows) | {"label_of_name": label_of_name}


def lanl_label(names: pa.Array) -> pa.Array:
    labels = pc.ascii_rtrim(names, "0123456789")
    return only(labels, filled(pc.binary_length(labels)) > 0)


class _Suricata(FlowMapping):
    def _flows(self, rows: Rows) -> Rows:
        if self._options.column_map and not self._options.format:  # the user may be after the other events
            return rows
        events = self._text(rows, "event_type")
        return rows.where(matches(events, "(?i:flow)") | ~matches(events, r"\w+"))


class _Argus(FlowMapping):
    def _flows(self, rows: Rows) -> Rows:
        return rows.where(~matches(self._text(rows, "Proto"), "(?i:man)"))  # its reports on itself

    def _refuse_ports(self, rows: Rows, column: str, bad: Mask, protocol: pa.Array) -> None:
        # Below IP, it writes other things there, such as the service `stp` of an LLC frame.
        is_ip = present(protocol) | ("protocol" not in self._found)
        rows.refuse(
            column, bad & is_ip, "is not a port that this machine knows", "have Argus print numbers, with ra -n"
        )


class _AwsVpc(FlowMapping):
    def _flows(self, rows: Rows) -> Rows:
        rows = _with_either_field(_without_unset(rows, self.log.unset), self._found, self.log)
        has_end = present(rows.columns[self._found["src"]]) | present(rows.columns[self._found["dst"]])
        return rows.where(has_end & ~matches(self._text(rows, "log-status"), "(?i:NODATA|SKIPDATA)"))


def _with_either_field(rows: Rows, found: Mapping[str, str], log: FlowLog) -> Rows:
    """Where an end's field is missing, its value from another field that the log has for it."""
    columns = dict(rows.columns)
    for end in ("src", "dst"):
        fields = [name for name in rows.columns if key(name) in log.synonyms[end] and name != found[end]]
        if fields and columns[found[end]].null_count:
            columns[found[end]] = pc.coalesce(*(as_text(rows.columns[name]) for name in (found[end], *fields)))
    return replace(rows, columns=columns)


class _Nfdump(FlowMapping):
    def _flows(self, rows: Rows) -> Rows:
        rows = _with_either_field(rows, self._found, self.log)  # its JSON has a field for each version of IP
        spare = {self._column(f"{end}{version}_addr") for end in ("src", "dst") for version in (4, 6)}
        spare -= set(self._found.values())
        rows = replace(rows, columns={name: column for name, column in rows.columns.items() if name not in spare})
        if not any(rows.columns[self._found[end]].null_count for end in ("src", "dst")):
            return rows
        # A spreadsheet or a dataframe makes rows of the closing summary: this word, a header, and the totals.
        summary = np.zeros(len(rows), bool)
        for column in filter(is_text, rows.columns.values()):
            summary |= np.convolve(matches(column, " *Summary *"), np.ones(3, bool))[: len(rows)]
            summary |= matches(column, "No match(ing|ed) flows")
        return rows.where(~summary)

    def _read_counters(self, rows: Rows) -> dict[str, pa.Array]:
        counters = super()._read_counters(rows)
        # Its JSON leaves out the counters of an answer that never came.
        return counters | {name: counters[name].fill_null(0) for name in _ANSWER if not self._is_one_way}

    def _read_ports(self, rows: Rows, name: str, protocol: pa.Array) -> pa.Array:
        ports = super()._read_ports(rows, name, protocol)
        if not self._column("icmp_type") or not self._column("icmp_code"):
            return ports
        kind, code = (self._read_number(rows, self._column(part), Kind.INTEGER) for part in ("icmp_type", "icmp_code"))
        message = pc.add(pc.multiply(kind, 256), code)  # as in its CSV
        return pc.coalesce(ports, message if name == "dst_port" else pc.multiply(message, 0))

    def _parse_ports(self, text: pa.Array, protocol: pa.Array) -> pa.Array:
        messages = only(text, mask(pc.is_in(protocol, pa.array(_ICMP))))
        return pc.coalesce(super()._parse_ports(text, protocol), per_distinct(messages, icmp_port, pa.int64()))


class _CicFlowMeter(FlowMapping):
    _ticks_per_second: int | None = None  # of the duration
    _has_24_hours = False

    def _read_times(self, rows: Rows, needed: Mask) -> NDArray[np.int64]:
        """The published data sets have a 12-hour clock without AM and PM, so 1:10 follows 12:40."""
        column = self._found["time"]
        if not is_text(text := rows.columns[column]) or self._options.hours == "24":
            return super()._read_times(rows, needed)
        day, rest = r" *\d\d?[-/.]\d\d?[-/.]\d+ +", r":[\d:.]+ *"
        self._has_24_hours |= bool(matches(text, rf"{day}(00?|1[3-9]|2\d){rest}").any())
        if (early := matches(text, f"{day}0?[1-7]{rest}")).any() and not self._has_24_hours:
            if self._options.hours is None:
                remedy = ByOption("take 1 to 7 as afternoon with {}", "hours", "daytime")
                cause = "may be from a 12-hour clock without AM and PM, as in the CIC-IDS data sets"
                raise rows.doubt(column, early, cause, remedy, "take them as written with --hours 24")
            text = pc.if_else(pa.array(early), pc.binary_join_element_wise(trimmed(text), "PM", " "), text)
        return super()._read_times(replace(rows, columns=rows.columns | {column: text}), needed)

    def _read_durations(self, rows: Rows) -> pa.Array:
        durations = super()._read_durations(rows).cast(pa.float64(), safe=False)
        if self._ticks_per_second is None and (filled(durations) > 0).any():
            self._ticks_per_second = 1 if self._are_seconds(rows, filled(durations)) else SECOND
        return pc.divide(durations, self._ticks_per_second or 1)

    def _are_seconds(self, rows: Rows, durations: NDArray[np.float64]) -> bool:
        """The Java program writes whole microseconds. Its Python port writes seconds, but once wrote microseconds."""
        rates, forward = (
            filled(self._read_number(replace(rows, faults=[]), column, Kind.NUMBER))
            for column in (self._column("flow_pkts_s|Flow Packets/s"), self._found.get("src_packets"))
        )
        telling = (durations > 0) & np.isfinite(rates) & (rates > 0) & (forward > 0)
        # Packets a second times seconds are packets; times microseconds, a million times as many.
        excess = durations[telling] * rates[telling] / forward[telling]
        if telling.any() and np.median(excess) > SECOND / 10:
            return False
        return bool((durations % 1).any() or (telling.any() and self._found["duration"] == "flow_duration"))


_MAPPINGS: Mapping[str, type[FlowMapping]] = {
    **{"lanl": _Lanl, "suricata": _Suricata, "argus": _Argus},
    **{"aws-vpc": _AwsVpc, "nfdump": _Nfdump, "cicflowmeter": _CicFlowMeter},
}
