"""What each kind of flow log calls the fields that all of them share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from ..model.column_names import Synonyms, edge_synonyms, key
from . import protocols

COUNTERS = ("src_packets", "dst_packets", "src_bytes", "dst_bytes")
LANL_COLUMNS = ("time", "duration", "src", "dst", "protocol", "src_port", "dst_port", *COUNTERS)

_NUMBER = r"(\d[\d.\s']*([eE][-+]?\d+)?)"  # however a spreadsheet has saved it, with points for its commas
_LANL_ROW = (
    rf"{_NUMBER},{_NUMBER}?(,\d*[^\d,][^,]*){{2}},(\d+(\.0+)?|(?i:tcp|udp|icmp))(,(Port)?{_NUMBER}?){{2}}(,[^,]*){{4}}"
)
_AWS_ROW = r"2,\w+,eni-\w+(,[^,]+){11}"
_AWS_COLUMNS = (
    *("version", "account-id", "interface-id", "srcaddr", "dstaddr", "srcport", "dstport", "protocol"),
    *("packets", "bytes", "start", "end", "action", "log-status"),
)
_TOTAL = r"""(?:"[^":-]*"|[^,:a-zA-Z-]+)"""  # in nfdump's summary, which has six of them


@dataclass(frozen=True)
class FlowLog:
    name: str
    fields: Mapping[str, str]  # LANL's name for a field, to the log's names for it with | between them
    signs: tuple[str, ...] = ("time", "src", "dst", "protocol")  # the fields by which it is recognised
    clues: str = ""  # other fields of its own, by which it is recognised even without its time
    # For a log without a header: a pattern for a row, with commas between its cells, to the columns of such a row.
    layouts: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    unset: tuple[str, ...] = ()  # what it writes for a missing value
    noise: str | None = None  # a pattern for lines that are no records, with commas for the separator
    protocol_names: Mapping[str, int] = field(default_factory=dict)  # its own names for them
    may_be_one_way: bool = False  # whether the answer to a flow may be a record of its own
    texts: tuple[str, ...] = ()  # fields that may look like numbers and are not
    end: str | None = None  # gives the duration where there is none
    totals: Mapping[str, str] = field(default_factory=dict)  # a dst counter, to the field that sums both directions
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
        lacking = [sign for sign in self.signs if not keys.intersection(synonyms[sign])]
        if lacking == ["time"] and not keys.intersection(edge_synonyms(keys)["time"]):
            return bool(keys.intersection(map(key, f"{self.end or ''}|{self.clues}".split("|"))))
        return not lacking


def _fields(*names: str) -> dict[str, str]:
    """Takes the names in the order of LANL's columns."""
    return {ours: theirs for ours, theirs in zip(LANL_COLUMNS, names, strict=True) if theirs}


LANL = FlowLog(
    "lanl",
    _fields("time|epoch_time", "duration", "src|src_device", "dst|dst_device", *LANL_COLUMNS[4:]),
    signs=LANL_COLUMNS,
    layouts={_LANL_ROW: LANL_COLUMNS},
)
ZEEK = FlowLog(
    "zeek",
    _fields(
        *("ts", "duration", "id.orig_h", "id.resp_h", "proto", "id.orig_p", "id.resp_p"),
        *("orig_pkts", "resp_pkts", "orig_bytes", "resp_bytes"),
    ),
    signs=("time", "src", "dst"),
    unset=("-", "(empty)"),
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
        *("ts|firstSeen|first|t_first", "td|duration", "sa|srcAddr|src4_addr|src6_addr"),
        *("da|dstAddr|dst4_addr|dst6_addr", "pr|proto", "sp|srcPort", "dp|dstPort"),
        *("ipkt|inPackets|packets", "opkt|outPackets", "ibyt|inBytes|bytes", "obyt|outBytes"),
    ),
    noise=rf'\W*(Summary|flows\W+bytes|No match(ing|ed) flows).*|{_TOTAL}(,{_TOTAL}){{5}}[,"]*',
    protocol_names=protocols.NFDUMP_NAMES,
    may_be_one_way=True,
    texts=("flg", "flags", "tcp_flags"),
    end="te|lastSeen|last|t_last",
)
ARGUS = FlowLog(
    "argus",
    _fields(
        *("StartTime|stime", "Dur", "SrcAddr|saddr", "DstAddr|daddr", "Proto", "Sport", "Dport"),
        *("SrcPkts|spkts", "DstPkts|dpkts", "SrcBytes|sbytes", "DstBytes|dbytes"),
    ),
    protocol_names=protocols.ARGUS_NAMES,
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
    date_order="dmy",
)
AWS_VPC = FlowLog(
    "aws-vpc",
    _fields(
        *("start", "", "srcaddr|pkt-srcaddr", "dstaddr|pkt-dstaddr", "protocol", "srcport", "dstport"),
        *("packets", "", "bytes", ""),
    ),
    signs=("time", "src", "dst"),
    clues="log-status|interface-id",
    # An export from CloudWatch starts each record with the time of its own entry.
    layouts={_AWS_ROW: _AWS_COLUMNS, rf"\d[^,]{{9,}},{_AWS_ROW}": ("timestamp", *_AWS_COLUMNS)},
    unset=("-",),
    may_be_one_way=True,
    texts=("account-id",),
    end="end",
)
FLOW_LOGS = {log.name: log for log in (LANL, ZEEK, SURICATA, NFDUMP, ARGUS, CICFLOWMETER, AWS_VPC)}


def flow_log_of(names: Iterable[str], format: str | None) -> FlowLog | None:
    """The log that `format` names; without one, the log that has these fields."""
    if format is not None:
        return FLOW_LOGS.get(format)
    return _log_with(tuple(names))


@lru_cache(maxsize=64)
def _log_with(names: tuple[str, ...]) -> FlowLog | None:
    return next((log for log in FLOW_LOGS.values() if log.fits(names)), None)
