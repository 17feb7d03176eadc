"""Each log says the same flow in its own way."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import SECOND, take

import mnemonic_store as ms

START = 1_709_294_400  # 2024-03-01 12:00:00
FLOW = {
    **{"src": "10.0.0.1", "dst": "2001:db8::2", "label": "TCP", "time": START * SECOND, "duration": 2, "protocol": 6},
    **{"src_port": 50000, "dst_port": 443, "src_packets": 3, "dst_packets": 4, "src_bytes": 300, "dst_bytes": 400},
}
ONE_WAY = {name: value for name, value in FLOW.items() if name not in ("dst_packets", "dst_bytes")}
ZEEK_FIELDS = {
    **{"ts": ("time", float(START)), "uid": ("string", "007"), "id.orig_h": ("addr", "10.0.0.1")},
    **{"id.orig_p": ("port", 50000), "id.resp_h": ("addr", "2001:db8::2"), "id.resp_p": ("port", 443)},
    **{"proto": ("enum", "tcp"), "duration": ("interval", 2.0), "orig_bytes": ("count", 300)},
    **{"resp_bytes": ("count", 400), "orig_pkts": ("count", 3), "resp_pkts": ("count", 4)},
}
ARGUS = "StartTime,Dur,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,TotPkts,SrcPkts,TotBytes,SrcBytes\n"
AWS = (
    "version account-id interface-id srcaddr dstaddr srcport dstport protocol "
    "packets bytes start end action log-status\n"
)
AWS_ROW = f"2 012345678901 eni-1a 10.0.0.1 2001:db8::2 50000 443 6 3 300 {START} {START + 2} ACCEPT OK\n"
AWS_NO_DATA = f"2 012345678901 eni-1a - - - - - - - {START} {START + 60} - NODATA\n"
SURICATA = {
    **{"timestamp": "2024-03-01T13:05:00.000000+0100", "flow_id": 1, "event_type": "flow", "src_ip": "10.0.0.1"},
    **{"src_port": 50000, "dest_ip": "2001:db8::2", "dest_port": 443, "proto": "TCP"},
    "flow": {
        **{"pkts_toserver": 3, "pkts_toclient": 4, "bytes_toserver": 300, "bytes_toclient": 400, "state": "closed"},
        **{"start": "2024-03-01T13:00:00.000000+0100", "end": "2024-03-01T13:00:02.000000+0100"},
    },
}


def zeek(fields):
    lines = (["#fields", *fields], ["#types", *(k for k, _ in fields.values())], [v for _, v in fields.values()])
    body = "".join("\t".join(map(str, line)) + "\n" for line in lines)
    return f"#separator \\x09\n#empty_field\t(empty)\n#unset_field\t-\n#path\tconn\n{body}#close\t2024\n"


def json_lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


LOGS = {
    "zeek": (zeek(ZEEK_FIELDS), FLOW),
    "zeek json": (json_lines({name: value for name, (_, value) in ZEEK_FIELDS.items()}), FLOW),
    "zeek json with dates": (
        json_lines({name: value for name, (_, value) in ZEEK_FIELDS.items()} | {"ts": "2024-03-01T12:00:00.000000Z"}),
        FLOW,
    ),
    "suricata": (
        json_lines({"event_type": "stats", "stats": {}}, SURICATA | {"event_type": "alert"}, SURICATA),
        FLOW,
    ),
    "nfdump": (
        "ts,te,td,sa,da,sp,dp,pr,ipkt,ibyt,opkt,obyt\n"
        "2024-03-01 12:00:00,2024-03-01 12:00:02,2.000,10.0.0.1,2001:db8::2,50000,443,TCP,3,300,4,400\n"
        "Summary\nflows,bytes,packets,avg_bps,avg_pps,avg_bpp\n1,700,7,2800,3,100\n",
        FLOW,
    ),
    "nfdump 1.7.5": (
        "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows\n"
        "2024-03-01 12:00:00.000,2.000,6,10.0.0.1,50000,2001:db8::2,443,3,300,1\n",
        ONE_WAY,
    ),
    "argus": (
        ARGUS + "2024/03/01 11:59:00.000000,0.000000,man,0,0,,0,0,0,0,0,0\n"
        "2024/03/01 12:00:00.000000,2.000000,tcp,10.0.0.1,50000,   ->,2001:db8::2,443,7,3,700,300\n",
        FLOW,
    ),
    "cicflowmeter": (
        "Flow ID, Source IP, Source Port, Destination IP, Destination Port, Protocol, Timestamp, Flow Duration,"
        " Total Fwd Packets, Total Backward Packets,Total Length of Fwd Packets, Total Length of Bwd Packets,"
        "Flow Bytes/s, Fwd Header Length, Fwd Header Length, Label\n"
        "x,10.0.0.1,50000,2001:db8::2,443,6,1/3/2024 12:00,2000000,3,4,300.0,4.0E2,Infinity,32,32,BENIGN\n",
        FLOW,
    ),
    "cicflowmeter 4": (
        "Src IP,Src Port,Dst IP,Dst Port,Protocol,Timestamp,Flow Duration,Tot Fwd Pkts,Tot Bwd Pkts,TotLen Fwd Pkts,"
        "TotLen Bwd Pkts\n10.0.0.1,50000,2001:db8::2,443,6,01/03/2024 12:00:00 PM,2000000,3,4,300,400\n",
        FLOW,
    ),
    "aws-vpc": (AWS + AWS_NO_DATA + AWS_ROW, ONE_WAY),
    "aws-vpc without a header": (AWS_NO_DATA + AWS_ROW, ONE_WAY),
    "aws-vpc in another order": (
        f"end start bytes packets protocol dstport srcport dstaddr srcaddr\n{START + 2} {START} - - - - - - -\n"
        f"{START + 2} {START} 300 3 6 443 50000 2001:db8::2 10.0.0.1\n",
        ONE_WAY,
    ),
    "lanl": (f"{START},2,10.0.0.1,2001:db8::2,6,50000,443,3,4,300,400\n", FLOW),
    "lanl with a header": (
        "Time,Duration,SrcDevice,DstDevice,Protocol,SrcPort,DstPort,SrcPackets,DstPackets,SrcBytes,DstBytes\n"
        f"{START},2,10.0.0.1,2001:db8::2,6,50000,443,3,4,300,400\n",
        FLOW,
    ),
}


def shared(taken):
    assert (taken.error, taken.warnings) == (None, [])
    return [{name: value for name, value in row.items() if name in FLOW} for row in taken.rows]


@pytest.mark.parametrize("log", LOGS)
def test_one_flow_alone_and_in_joined_files(load, log):
    text, flow = LOGS[log]
    assert shared(load(text)) == [flow]
    assert shared(load(text * 3, format=log.split()[0])) == [flow] * 3


def test_other_fields_keep_their_names(load):
    assert load(LOGS["zeek"][0]).column("uid") == ["007"]
    assert load(LOGS["suricata"][0]).column("flow.state") == ["closed"]
    assert load(LOGS["cicflowmeter"][0]).column("Label") == ["BENIGN"]
    assert load(AWS + AWS_ROW.replace("012", "912")).column("account-id") == ["912345678901"]


def test_zeek_logs_with_other_fields_are_joined(load):
    other = dict(reversed(ZEEK_FIELDS.items())) | {
        **{"proto": ("enum", "unknown_transport"), "ip_proto": ("count", 47), "duration": ("interval", "-")},
        **{"local_orig": ("bool", "T"), "tunnel_parents": ("set[string]", "(empty)"), "history": ("string", '"S')},
    }
    first, second = load(zeek(ZEEK_FIELDS) + zeek(other)).rows
    del first["duration"]
    assert second == first | {"label": "GRE", "protocol": 47, "ip_proto": 47, "local_orig": True, "history": '"S'}


@pytest.mark.parametrize(
    ("protocol", "ports", "expected"),
    [
        ("arp", ("", ""), ("ARP", None, None, None)),
        ("icmp", ("0x0008", "0x4fa8"), ("ICMP", 1, 8, 0x4FA8)),
        ("ICMP6", ("0", "0"), ("IPV6-ICMP", 58, 0, 0)),
        ("tcp", ("50000.0", "80.0"), ("TCP", 6, 50000, 80)),
        ("253", ("*", "0"), ("253", 253, None, 0)),
        ("17.0", ("1", "2"), ("UDP", 17, 1, 2)),
        ('"6,00"', ("1", "2"), ("TCP", 6, 1, 2)),
        ("132", ("1", "2"), ("SCTP", 132, 1, 2)),
    ],
)
def test_protocols_and_ports(load, protocol, ports, expected):
    [row] = load(ARGUS + f"2024/03/01 12:00:00,0,{protocol},a,{ports[0]},who,b,{ports[1]},1,1,1,1\n").rows
    assert tuple(map(row.get, ("label", "protocol", "src_port", "dst_port"))) == expected


def test_only_icmp_has_a_type_and_code_for_a_port(load):
    taken = load("ts,sa,da,pr,dp\n1,a,b,ICMP,3.1\n1,a,b,TCP,80.0\n1,a,b,TCP,60.686\n")
    assert [row["dst_port"] for row in taken.rows] == [3 * 256 + 1, 80] and "line 4, column 'dp'" in taken.error


def test_a_suricata_event_that_is_cut_short_is_a_bad_row(load):
    taken = load(json_lines(SURICATA) + '{"timestamp":"2024","event_type":"dns","src_\n')
    assert len(taken.rows) == 1 and "line 2" in taken.error


@pytest.mark.usefixtures("small_blocks")
def test_lanl_hides_ports_and_labels_by_name(load):
    rows = "1,0,Comp012,Portal1234,17,Port01234,53,1,0,60,0\n2,0,IP7,EnterpriseAppServer,1,0,Port00007,1,0,60,0\n"
    taken = load(rows * 20 + "3,0,a,b,6,Port0x234,1,1,0,60,0\n")
    found = [tuple(map(row.get, ("src_label", "dst", "label", "src_port", "dst_port"))) for row in taken.rows]
    assert found == [("Comp", "Portal1234", "UDP", 101234, 53), ("IP", "EnterpriseAppServer", "ICMP", 0, 100007)] * 20
    assert "line 41, column 'src_port': 'Port0x234' is not a port" in taken.error


def test_lanl_as_parquet(tmp_path):
    columns = {"epoch_time" if name == "time" else name: [value] for name, value in FLOW.items() if name != "label"}
    pq.write_table(pa.table(columns | {"epoch_time": [START]}), tmp_path / "flows")
    assert shared(take(ms.read(tmp_path / "flows"))) == [FLOW]


def test_a_log_without_its_time_is_refused(load):
    assert "needs start" in load("srcaddr dstaddr bytes\na b 1\n", format="aws-vpc").error


@pytest.mark.parametrize(
    "row",
    [
        "1709294400.0,2.0,10.0.0.1,2001:db8::2,6.0,50000.0,443.0,3.0,4.0,300.0,400.0",
        "1.7092944E+09,2,10.0.0.1,2001:db8::2,6,50000,443,3,4,300,400",
        '"1,709,294,400",2,10.0.0.1,2001:db8::2,6,"50,000",443,3,4,300,400',
        "1\xa0709\xa0294\xa0400;2,0;10.0.0.1;2001:db8::2;6,0;50\xa0000;443;3;4;300;400",
    ],
)
def test_lanl_is_recognised_after_a_spreadsheet_has_saved_it(load, row):
    assert shared(load(row + "\n")) == [FLOW]


def test_zeeks_protocol_number_may_have_become_a_float(load):
    assert load("ts,id.orig_h,id.resp_h,proto,ip_proto\n1,a,b,unknown_transport,47.0\n").column("label") == ["GRE"]


def test_a_refusal_names_only_an_option_that_would_help(load):
    error = load("ts,sa,da,pr,td\n1,a,b,TCP,long\n").error
    assert "column 'td': 'long' is not a number" in error and "--types" not in error
    assert "not the header of a zeek log: leave out --format" in load("src,dst,time\na,b,1\n", format="zeek").error
