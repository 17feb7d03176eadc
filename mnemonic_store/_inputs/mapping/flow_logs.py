"""What each kind of flow log calls the fields that all of them share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ..model.column_names import Synonyms, key

COUNTERS = ("src_packets", "dst_packets", "src_bytes", "dst_bytes")
LANL_COLUMNS = ("time", "duration", "src", "dst", "protocol", "src_port", "dst_port", *COUNTERS)


@dataclass(frozen=True)
class FlowLog:
    name: str
    fields: Mapping[str, str]  # LANL's name for a field, to the log's names for it with | between them
    signs: tuple[str, ...] = ("time", "src", "dst", "protocol")  # the fields by which it is recognised
    default_columns: tuple[str, ...] = ()  # of a log without a header
    unset: tuple[str, ...] = ()  # what it writes for a missing value
    no_flow: Mapping[str, str] = field(default_factory=dict)  # a field, and a pattern for it in records to pass over
    noise: str | None = None  # a pattern for lines that are no records
    texts: tuple[str, ...] = ()  # fields that may look like numbers and are not
    end: str | None = None  # gives the duration where there is none
    totals: Mapping[str, str] = field(default_factory=dict)  # a dst counter, to the field that sums both directions
    ticks_per_second: int = 1  # of the duration
    date_order: str | None = None

    def __reduce__(self) -> str:
        """Pickles as the name of its constant below, since logs are told apart by identity."""
        return self.name.upper().replace("-", "_")

    @cached_property
    def synonyms(self) -> Synonyms:
        return {ours: [key(name) for name in theirs.split("|")] for ours, theirs in self.fields.items()}

    def fits(self, names: Iterable[str]) -> bool:
        keys, synonyms = set(map(key, names)) - {""}, self.synonyms
        if self is LANL and len(keys) != len(LANL_COLUMNS):  # its names are common ones: with more, it is a table
            return False
        return all(keys.intersection(synonyms[sign]) for sign in self.signs)


def _fields(*names: str) -> dict[str, str]:
    """Takes the names in the order of LANL's columns."""
    return {ours: theirs for ours, theirs in zip(LANL_COLUMNS, names, strict=True) if theirs}


LANL = FlowLog(
    "lanl",
    _fields("time|epoch_time", "duration", "src|src_device", "dst|dst_device", *LANL_COLUMNS[4:]),
    signs=LANL_COLUMNS,
    default_columns=LANL_COLUMNS,
)
ZEEK = FlowLog(
    "zeek",
    _fields(
        *("ts", "duration", "id.orig_h", "id.resp_h", "proto", "id.orig_p", "id.resp_p"),
        *("orig_pkts", "resp_pkts", "orig_bytes", "resp_bytes"),
    ),
    signs=("time", "src", "dst"),
    unset=("-",),
)
SURICATA = FlowLog(
    "suricata",
    _fields(
        *("flow.start", "", "src_ip", "dest_ip", "proto", "src_port", "dest_port"),
        *("flow.pkts_toserver", "flow.pkts_toclient", "flow.bytes_toserver", "flow.bytes_toclient"),
    ),
    end="flow.end",
)
NFDUMP = FlowLog(
    "nfdump",
    _fields(
        *("ts|firstSeen", "td|duration", "sa|srcAddr", "da|dstAddr", "pr|proto", "sp|srcPort", "dp|dstPort"),
        *("ipkt|inPackets|packets", "opkt|outPackets", "ibyt|inBytes|bytes", "obyt|outBytes"),
    ),
    noise=r"Summary.*|flows,bytes,.*|[\d.]+(,[\d.]+){5}|No matching flows.*",
    texts=("flg", "flags"),
    end="te|lastSeen",
)
ARGUS = FlowLog(
    "argus",
    _fields(
        *("StartTime|stime", "Dur", "SrcAddr|saddr", "DstAddr|daddr", "Proto", "Sport", "Dport"),
        *("SrcPkts|spkts", "DstPkts|dpkts", "SrcBytes|sbytes", "DstBytes|dbytes"),
    ),
    no_flow={"Proto": " *man *"},  # Argus's reports on itself
    texts=("State", "Flgs", "Dir"),
    end="LastTime|ltime",
    totals={"dst_packets": "TotPkts", "dst_bytes": "TotBytes"},
)
CICFLOWMETER = FlowLog(
    "cicflowmeter",
    _fields(
        *("Timestamp", "Flow Duration", "Source IP|Src IP", "Destination IP|Dst IP", "Protocol"),
        *("Source Port|Src Port", "Destination Port|Dst Port"),
        "Total Fwd Packets|Total Fwd Packet|Tot Fwd Pkts",
        "Total Backward Packets|Total Bwd packets|Tot Bwd Pkts",
        "Total Length of Fwd Packets|Total Length of Fwd Packet|TotLen Fwd Pkts",
        "Total Length of Bwd Packets|Total Length of Bwd Packet|TotLen Bwd Pkts",
    ),
    signs=("time", "duration", "src", "dst", "src_packets"),
    ticks_per_second=1_000_000,
    date_order="dmy",
)
AWS_VPC = FlowLog(
    "aws-vpc",
    _fields(
        *("start", "", "srcaddr|pkt-srcaddr", "dstaddr|pkt-dstaddr", "protocol", "srcport", "dstport"),
        *("packets", "", "bytes", ""),
    ),
    signs=("time", "src", "dst"),
    default_columns=(
        *("version", "account-id", "interface-id", "srcaddr", "dstaddr", "srcport", "dstport", "protocol"),
        *("packets", "bytes", "start", "end", "action", "log-status"),
    ),
    unset=("-",),
    no_flow={"log-status": "NODATA|SKIPDATA", "srcaddr": "-?"},
    texts=("account-id",),
    end="end",
)
FLOW_LOGS = {log.name: log for log in (LANL, ZEEK, SURICATA, NFDUMP, ARGUS, CICFLOWMETER, AWS_VPC)}


def flow_log_of(names: Iterable[str], format: str | None) -> FlowLog | None:
    """The log that `format` names; without one, the log that has these fields."""
    if format is not None:
        return FLOW_LOGS.get(format)
    names = list(names)
    return next((log for log in FLOW_LOGS.values() if log.fits(names)), None)
