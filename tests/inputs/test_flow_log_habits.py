"""What each tool writes beside its plain records, and what people and programs make of its logs."""

import io
import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import SECOND, take, write
from test_flow_logs import (
    ARGUS,
    AWS,
    AWS_NO_DATA,
    AWS_ROW,
    FLOW,
    LOGS,
    ONE_WAY,
    START,
    SURICATA,
    ZEEK_FIELDS,
    json_lines,
    shared,
    zeek,
)

import mnemonic_store as ms
from mnemonic_store._inputs import as_source

NFDUMP = "ts,sa,da,pr,ipkt,ibyt,opkt,obyt\n"
NFDUMP_JSON = {
    **{"type": "FLOW", "first": "2024-03-01T12:00:00.000", "last": "2024-03-01T12:00:02.000", "in_packets": 3},
    **{"in_bytes": 300, "proto": 6, "src_port": 50000, "dst_port": 443, "label": "<none>"},
}
CIC = "Src IP,Dst IP,Protocol,Timestamp,Flow Duration,Tot Fwd Pkts\n"


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("first", ["first", "t_first"])
def test_nfdumps_json(load, first):
    record = {{"first": first, "last": first.replace("first", "last")}.get(k, k): v for k, v in NFDUMP_JSON.items()}
    six, four = record | {"src6_addr": "::1", "dst6_addr": "::2"}, record | {"src4_addr": "a", "dst4_addr": "b"}
    icmp = {k: v for k, v in four.items() if "port" not in k} | {"proto": 1, "icmp_type": 3, "icmp_code": 1}
    taken = load(json.dumps([six] * 9 + [four, icmp, six], indent=1))
    flow = ONE_WAY | {"src": "a", "dst": "b"}
    assert shared(taken)[-3:] == [
        flow,
        flow | {"label": "ICMP", "protocol": 1, "src_port": 0, "dst_port": 3 * 256 + 1},
        flow | {"src": "::1", "dst": "::2"},
    ]
    assert not any("addr" in name for row in taken.rows for name in row)


def test_nfdump_may_find_no_flows(load):
    for text in ("[\nNo matching flows\n]\n", "No matching flows\n", NFDUMP + "No matching flows\nSummary\n"):
        assert shared(load(text)) == []


@pytest.mark.parametrize(
    ("name", "number", "label"),
    [
        *(("IPIP", 4, "IPV4"), ("OS", 94, "IPIP"), ("Frag6", 44, "IPV6-FRAG"), ("NVPII", 11, "NVP-II")),
        *(("UDP-L", 136, "UDPLITE"), ("0hop", 114, "114"), ("A/N", 107, "A/N"), ("MPLS ", 137, "MPLS-IN-IP")),
    ],
)
def test_nfdumps_names_for_protocols(load, name, number, label):
    [row] = load(f"{NFDUMP}1,a,b,{name},1,1,1,1\n").rows
    assert (row["protocol"], row["label"]) == (number, label)


@pytest.mark.parametrize(
    ("typed", "number", "label"),
    [
        *(
            (typed, 6, "TCP")
            for typed in (" Tcp ", "TCP.", "\uff34\uff23\uff30", "tcp (6)", "6 (TCP)", "TCP/IP", "006")
        ),
        *(("ipv6 icmp", 58, "IPV6-ICMP"), ("ipip", 94, "IPIP"), ("ipnip", 4, "IPV4"), ("n/a", None, None)),
    ],
)
def test_protocols_typed_by_hand(load, typed, number, label):
    [row] = load(ARGUS + f"2024/03/01 12:00:00,0,{typed},a,1,->,b,2,1,1,1,1\n").rows
    assert (row.get("protocol"), row.get("label")) == (number, label)


@pytest.mark.parametrize(
    ("text", "is_one_way", "answers"),
    [
        (NFDUMP + "1,a,b,TCP,1,60,0,0\n1,b,a,TCP,1,90,0,0\n", True, [None, None]),
        (NFDUMP + "1,a,c,TCP,1,60,0,0\n1,a,b,TCP,1,60,1,90\n", False, [0, 90]),
        (AWS_ROW, True, [None]),
        (ARGUS + "1,0,tcp,a,1,->,b,2,1,1,60,60\n", False, [0]),
        (
            json_lines(
                *(NFDUMP_JSON | {"src4_addr": "a", "dst4_addr": "b"} | more for more in ({}, {"out_bytes": 90}))
            ),
            False,
            [0, 90],
        ),
    ],
)
def test_one_way_records_lack_the_answer(tmp_path, text, is_one_way, answers):
    [chunk] = filter(len, ms.read(write(tmp_path / "log", text)).chunks({}))
    assert chunk.attributes["dst_bytes"].to_pylist() == answers
    assert (chunk.is_flow, chunk.is_one_way) == (True, is_one_way)


@pytest.mark.parametrize(
    "save",
    [
        lambda line: line.replace(",", ";"),
        lambda line: line.replace(",", "\t"),
        lambda line: line.replace(",", ", "),
        lambda line: line + ",",
        lambda line: "," * (11 - line.count(",")) + ",".join(reversed(line.split(","))),
        lambda line: line + "," * (11 - line.count(",")),
        lambda line: '"' + line.replace(",", '","') + '"',
    ],
)
def test_nfdumps_summary_after_a_spreadsheet_has_saved_it(load, save):
    text = "".join(save(line) + "\n" for line in LOGS["nfdump"][0].splitlines())
    assert shared(load(text, decimal=".")) == [FLOW]


def test_a_torn_row_is_not_nfdumps_summary(load):
    assert "line 2" in load(NFDUMP + "2024-03-01 12:00:00,10.0.0.1,10.0.0.2,6,1,60\n").error


def test_argus_names_ports(load):
    taken = load(
        ARGUS + "1,0,llc,a,stp,->,b,stp,1,1,1,1\n1,0,tcp,a,n/a,->,b,ssh,1,1,1,1\n1,0,tcp,a,1,->,b,netbi*,1,1,1,1\n"
    )
    assert [row.get("dst_port") for row in taken.rows] == [None, 22]
    assert "line 4" in taken.error and "ra -n" in taken.error


@pytest.mark.parametrize("options", [{}, {"format": "aws-vpc"}])
def test_aws_records_exported_from_cloudwatch(load, options):
    text = "".join("2024-03-01T12:01:00.000Z " + line for line in (AWS_NO_DATA, AWS_ROW))
    assert shared(load(text, **options)) == [ONE_WAY]


def test_aws_records_without_their_start(load):
    text = f"srcaddr dstaddr protocol end\na b 6 {START}\n- - - {START}\n"
    assert "needs start" in load(text).error
    flow = {"src": "a", "dst": "b", "label": "TCP", "protocol": 6, "time": START * SECOND}
    assert shared(load(text, columns="time=end")) == [flow]
    assert load("src_addr,dst_addr,time,end\na,b,1,2\n").rows == [{"src": "a", "dst": "b", "time": SECOND, "end": 2}]


def test_aws_records_of_dashes(load):
    taken = load("start srcaddr dstaddr pkt-srcaddr protocol dstport\n- - - - - -\n1 - b c - -\n2 - b - 6 80\n")
    assert taken.rows == [{"src": "c", "dst": "b", "time": SECOND, "pkt-srcaddr": "c"}]
    assert "line 4, column 'srcaddr'" in taken.error


def test_aws_parquet(tmp_path):
    names = AWS.replace("-", "_").split()
    numbers = ("version", "srcport", "dstport", "protocol", "packets", "bytes", "start", "end")
    rows = [dict(zip(names, line.split(), strict=True)) | {"vpc_id": "-"} for line in (AWS_NO_DATA, AWS_ROW)]
    table = pa.Table.from_pylist(rows)
    for name in numbers:
        cells = pa.array([None if row[name] == "-" else int(row[name]) for row in rows], pa.int32())
        table = table.set_column(names.index(name), name, cells)
    pq.write_table(table, tmp_path / "log")
    taken = take(ms.read(tmp_path / "log"))
    assert shared(taken) == [ONE_WAY] and taken.column("vpc_id") == [None]


def test_an_ipv6_address_has_one_spelling(load):
    long = {"src_ip": "0000:0000:0000:0000:0000:ffff:0a00:0001", "dest_ip": "2001:0DB8:0000:0000:0000:0000:0000:0002"}
    assert load(json_lines(SURICATA | long)).ends == [("::ffff:10.0.0.1", "2001:db8::2")]
    assert load(ARGUS + "1,0,llc,01:80:c2:00:00:00,,->,0A:00,,1,1,1,1\n").ends == [("01:80:c2:00:00:00", "0A:00")]


def test_suricatas_events(load):
    assert len(load(json_lines(*(SURICATA | {"event_type": kind} for kind in ("FLOW", " flow", "dns")))).rows) == 2
    assert "only Suricata's flow events" in load(json_lines(SURICATA | {"event_type": "alert"})).warnings[0]
    login = {"time": 1, "event_type": "login", "src_ip": "a", "dest_ip": "b", "proto": "ssh"}
    assert load(json_lines(login)).ends == [("a", "b")]


def test_zeeks_escapes(load):
    cells = {r"\\\\SRV\\ADMIN$": r"\\SRV\ADMIN$", r"J\xc3\xbcrgen": "Jürgen", r"\x2d": "-", r"a\x09b": "a\tb"}
    cells |= {r"\\x41": r"\x41", r"\xff": r"\xff", r"\x28empty)": "(empty)"}
    taken = load("".join(zeek(ZEEK_FIELDS | {"uri": ("string", cell)}) for cell in cells))
    assert taken.column("uri") == list(cells.values())


@pytest.mark.parametrize("ending", ["  \n", " \r\n"])
def test_trailing_spaces_in_a_zeek_log(load, ending):
    text = zeek(ZEEK_FIELDS | {"history": ("string", "-")})
    assert load(text.replace("\n", ending)).rows == load(text).rows != []


def test_a_spreadsheets_error_is_no_directive_of_zeek(load):
    assert "line 7" in load(zeek(ZEEK_FIELDS | {"ts": ("time", "#DIV/0!")})).error


def test_a_12_hour_clock_without_am_and_pm(load):
    def hours(*clocks, **options):
        taken = load(CIC + "".join(f"a,b,6,2/1/1970 {clock},1,1\n" for clock in clocks), **options)
        return taken.error or [row["time"] // (3600 * SECOND) - 24 for row in taken.rows]

    for clocks in (("11:50", "12:40", "1:10"), ("03:30:00",)):
        assert "12-hour" in hours(*clocks) and "--hours daytime" in hours(*clocks)
    assert hours("11:50", "12:40", "1:10", hours="daytime") == [11, 12, 13]
    assert hours("11:50", "12:40", "1:10", hours="24") == [11, 12, 1]
    assert (hours("1:10", "13:10"), hours("1:10:00 AM"), hours("9:00")) == ([1, 13], [1], [9])


@pytest.mark.parametrize(
    ("duration", "rate", "seconds"),
    [("90.5", "", 90.5), ("2", "2", 2), ("2000000.0", "2", 2), ("2500000.0001", "1.6", 2.5), ("2000000", "", 2)],
)
def test_the_python_port_of_cicflowmeter_has_had_two_units(load, duration, rate, seconds):
    header = "src_ip,dst_ip,protocol,timestamp,flow_duration,flow_pkts_s,tot_fwd_pkts\n"
    taken = load(f"{header}a,b,6,2024-03-01 01:00:00,{duration},{rate},4\n")
    assert taken.column("duration") == [pytest.approx(seconds)]


@pytest.mark.parametrize(
    "log", ["nfdump", "nfdump 1.7.5", "argus", "cicflowmeter", "aws-vpc", "lanl with a header", "zeek json", "suricata"]
)
def test_a_table_in_memory_is_the_flow_log_that_its_file_is(log):
    text, flow = LOGS[log]
    if text.startswith("{"):
        table = [json.loads(line) for line in text.splitlines()]
    else:
        table = pd.read_csv(io.StringIO(text), sep=" " if log == "aws-vpc" else ",")
    assert shared(take(as_source(table))) == [flow]


def test_zeeks_dashes_are_missing_in_a_table_too():
    row = {name: value for name, (_, value) in ZEEK_FIELDS.items()} | {"service": "-", "parents": "(empty)"}
    [edge] = take(as_source([row])).rows
    assert edge == FLOW | {"uid": "007"}
