"""The maps that come with the package, on made-up rows in the shapes that each log's tools write."""

import gzip
import json
from datetime import UTC, datetime

import pandas as pd
import pytest
from reading import SECOND, take, write

import mnemonic_store as ms

TIME = "2024-03-04T09:00:00.1234567Z"
MICROS = int(datetime(2024, 3, 4, 9, tzinfo=UTC).timestamp()) * SECOND + 123_456
HOST = "WS1.corp.example"
CMD = "C:\\Windows\\System32\\CMD.exe"
WINDOWS = [
    (4624, {"TargetUserName": "Ann", "LogonType": "10", "IpAddress": "::ffff:10.0.0.9"}),
    (4625, {"LogonType": 3, "IpAddress": "-"}),
    (4648, {"SubjectUserName": "Ann", "TargetUserName": "Admin@CORP", "TargetServerName": "dc.corp.example"}),
    (4769, {"TargetUserName": "ann@CORP.EXAMPLE", "ServiceName": "FILES$", "Status": "0x0"}),
    (4769, {"TargetUserName": "ann@CORP.EXAMPLE", "ServiceName": "sql", "Status": "0x1b"}),
    (5140, {"SubjectUserName": "Ann", "ShareName": "\\\\*\\C$", "IpAddress": "10.0.0.9"}),
    (4688, {"SubjectUserName": "Ann", "TargetUserName": "-", "NewProcessName": CMD}),
    (1, {"User": "CORP\\Ann", "Image": CMD, "ParentImage": "C:\\Windows\\explorer.exe"}),
    (1, {"NewTime": "of another log, which has an event 1 too"}),
    (3, {"Image": CMD, "Initiated": "true", "SourceIp": "2001:db8:0:0:0:0:0:1", "DestinationIp": "2001:db8::2"}),
    (3, {"Image": CMD, "Initiated": False, "SourceIp": "10.0.0.9", "DestinationIp": "10.0.0.1"}),
    (5156, {"Direction": "%%14593", "SourceAddress": "10.0.0.1", "DestAddress": "10.0.0.2", "DestPort": "53"}),
    (22, {"Image": CMD, "QueryName": "Example.org."}),
    (4634, {"TargetUserName": "Ann"}),
]
WINDOWS_EDGES = """
10.0.0.9 REMOTE_LOGON ws1, user:ann LOGON ws1, user:- LOGON ws1, user:ann RUN_AS user:admin, user:ann TICKET files,
user:ann TICKET user:sql, user:ann SHARE ws1, ws1 PROCESS program:cmd.exe, ws1 PROCESS program:cmd.exe,
ws1 ADDRESS 2001:db8::1, ws1 CONNECT 2001:db8::2, ws1 ADDRESS 10.0.0.1, ws1 CONNECT 10.0.0.2, ws1 DNS dns:example.org
"""


def nested(system, data):
    return {"Event": {"System": {"Computer": HOST, **system}, "EventData": data}}


def payload(data):
    return json.dumps({"EventData": {"Data": [{"@Name": name, "#text": str(value)} for name, value in data.items()]}})


SHAPES = {
    "evtxecmd": lambda id, data: {"EventId": id, "Computer": HOST, "TimeCreated": TIME, "Payload": payload(data)},
    "nxlog": lambda id, data: {"EventID": id, "Hostname": HOST, "EventTime": TIME, **data},
    "splunk": lambda id, data: {"EventCode": str(id), "ComputerName": HOST, "_time": TIME, **data},
    "winlogbeat": lambda id, data: {
        "@timestamp": TIME,
        "winlog": {"event_id": str(id), "computer_name": HOST, "event_data": data},
    },
    "evtx_dump": lambda id, data: nested({"EventID": id, "TimeCreated": {"#attributes": {"SystemTime": TIME}}}, data),
    "separate attributes": lambda id, data: nested(
        {"EventID": {"#text": id}, "TimeCreated_attributes": {"SystemTime": TIME}}, data
    ),
    "velociraptor": lambda id, data: nested({"EventID": {"Value": id}, "TimeCreated": {"SystemTime": TIME}}, data)[
        "Event"
    ],
}


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def edges(taken):
    assert taken.error is None
    return [f"{row['src']} {row['label']} {row['dst']}" for row in taken.rows]


def listed(text):
    return [edge.strip() for edge in text.split(",")]


@pytest.mark.parametrize("shape", SHAPES)
def test_windows(load, shape):
    taken = load(lines(SHAPES[shape](*event) for event in WINDOWS), mapping="windows")
    assert edges(taken) == listed(WINDOWS_EDGES)
    assert set(taken.column("time")) == {MICROS}
    assert taken.column("ok")[:6] == [True, True, False, None, True, False]
    assert taken.column("user")[7:9] == ["user:ann"] * 2 and taken.rows[8]["parent"] == "program:explorer.exe"
    assert (taken.rows[0]["logon_type"], taken.rows[6]["share"], taken.rows[12]["dst_port"]) == (10, "C$", 53)


def test_windows_with_elastic_common_schema(load):
    def event(id, **fields):
        common = {"process": {"executable": CMD, "command_line": "cmd /c dir"}, "user": {"name": "Ann"}}
        return SHAPES["winlogbeat"](id, {}) | common | fields

    ends = {"source": {"ip": "10.0.0.1"}, "destination": {"ip": "10.0.0.2", "port": 443}}
    records = [event(1), event(3, **ends, network={"direction": "egress", "transport": "tcp"})]
    taken = load(lines([*records, event(22, dns={"question": {"name": "example.org"}})]), mapping="windows")
    assert edges(taken) == listed(
        "ws1 PROCESS program:cmd.exe, ws1 ADDRESS 10.0.0.1, ws1 CONNECT 10.0.0.2, ws1 DNS dns:example.org"
    )
    assert (taken.rows[0]["command"], taken.rows[2]["protocol"], taken.rows[2]["dst_port"]) == ("cmd /c dir", 6, 443)


def test_windows_as_the_csv_of_evtxecmd(load):
    table = pd.DataFrame(SHAPES["evtxecmd"](*event) for event in WINDOWS)
    assert edges(load(table.to_csv(index=False), mapping="windows")) == listed(WINDOWS_EDGES)


def test_logons_from_powershell(load):
    def account(title, name, domain):
        return f"{title}:\n\tSecurity ID:\t\tS-1-0-0\n\tAccount Name:\t\t{name}\n\tAccount Domain:\t\t{domain}\n\n"

    def event(id, name):
        message = account("Subject", "WS1$", "OTHER") + "Logon Type:\t\t\t10\n\n" + account("New Logon", name, "CORP")
        message += "\tNetwork Account Name:\t-\n\tSource Network Address:\t10.0.0.9\n\tAuthentication Package:\tNTLM\n"
        own = {"Id": id, "MachineName": HOST, "TimeCreated": "/Date(1709542800123)/"}
        return own | {"Message": message.replace("\n", "\r\n"), "Properties": ["System.Diagnostics"]}

    text = json.dumps([event(4624, "Ann"), event(4634, "Ann"), event(4625, "")], indent=4).replace("/", "\\/")
    taken = load(text.encode("utf-16"), mapping="windows")
    assert edges(taken) == listed(
        "10.0.0.9 REMOTE_LOGON ws1, user:ann LOGON ws1, 10.0.0.9 REMOTE_LOGON ws1, user:- LOGON ws1"
    )
    wanted = {"time": MICROS - 456, "ok": True, "logon_type": 10, "domain": "corp", "method": "NTLM"}
    assert wanted.items() <= taken.rows[1].items()


def test_a_windows_logon_without_named_fields_is_not_passed_over(load):
    record = {"Id": 4624, "MachineName": HOST, "TimeCreated": TIME, "Properties": [{"Value": "Ann"}]}
    assert "finds no name for the source" in load(json.dumps([record]), mapping="windows").error


ENDS = {"ts": 1.5, "uid": "C1", "id.orig_h": "10.0.0.1", "id.orig_p": 50_000, "id.resp_h": "10.0.0.2", "id.resp_p": 80}
ZEEK = {
    "conn": ENDS | {"proto": "tcp", "duration": 0.5, "orig_bytes": 10, "resp_bytes": 20, "conn_state": "SF"},
    "dhcp": {"ts": 1.5, "host_name": "WS1.corp.example", "assigned_addr": "10.0.0.1"},
    "dns": ENDS | {"query": "Example.org", "answers": ["a.example.org", "192.0.2.1"]},
    "http": ENDS | {"host": "example.org", "status_code": 200},
    "kerberos": ENDS | {"request_type": "TGS", "client": "Ann/CORP", "service": "cifs/FILES.corp", "success": True},
    "ntlm": ENDS | {"username": "007", "success": False},
    "ssl": ENDS | {"established": True},
    "x509": {"ts": 1.5, "id": "F1"},
}
ZEEK_EDGES = """
10.0.0.1 TCP 10.0.0.2, ws1 ADDRESS 10.0.0.1, 10.0.0.1 DNS dns:example.org, 10.0.0.1 HTTP 10.0.0.2,
10.0.0.1 ACTS_AS user:ann, user:ann TICKET files, 10.0.0.1 ACTS_AS user:007, 10.0.0.1 TLS 10.0.0.2
"""


def as_tsv(log, record):
    kinds = {float: "double", int: "count", str: "string", bool: "bool", list: "vector[string]"}
    cells = (",".join(v) if type(v) is list else "FT"[v] if type(v) is bool else str(v) for v in record.values())
    rows = ["#path", log], ["#fields", *record], ["#types", *(kinds[type(v)] for v in record.values())], cells
    return "#separator \\x09\n" + "".join("\t".join(row) + "\n" for row in rows)


def test_zeek_is_the_same_as_tsv_and_as_json(tmp_path):
    for log, record in ZEEK.items():
        for form, text in {"tsv": as_tsv(log, record), "json": lines([record])}.items():
            (tmp_path / form).mkdir(exist_ok=True)
            write(tmp_path / form / f"{log}.09:00:00-10:00:00.log.gz", gzip.compress(text.encode()))
            write(tmp_path / form / "stderr.log", "received termination signal\n")
    tsv, as_json = (take(ms.read(tmp_path / form, mapping="zeek")) for form in ("tsv", "json"))
    assert edges(tsv) == listed(ZEEK_EDGES) and tsv.rows == as_json.rows
    assert tsv.rows[2]["answers"] == "a.example.org,192.0.2.1"
    assert tsv.rows[0] == take(ms.read(next((tmp_path / "tsv").glob("conn*")))).rows[0]


def test_zeek_with_its_numbers_and_booleans_as_texts(load):
    records = [record | {"_path": log} for log, record in ZEEK.items()]
    as_texts = [{k: json.dumps(v) if type(v) in (int, float, bool) else v for k, v in r.items()} for r in records]
    assert load(lines(as_texts), mapping="zeek").rows == load(lines(records), mapping="zeek").rows != []


def test_cloudtrail(load):
    def call(identity, name, source="s3", address="192.0.2.7", **fields):
        common = {"eventTime": TIME, "eventSource": f"{source}.amazonaws.com", "sourceIPAddress": address}
        return {"userIdentity": identity, "eventName": name, **common, **fields}

    ann, arn = {"type": "IAMUser", "userName": "Ann"}, "arn:aws:iam::012345678901:role/team/Admin"
    role = {"type": "AssumedRole", "sessionContext": {"sessionIssuer": {"arn": arn, "userName": "Admin"}}}
    records = [
        call(ann, "ConsoleLogin", "signin", responseElements={"ConsoleLogin": "Failure"}),
        call(ann, "AssumeRole", "sts", "AWS Internal", requestParameters={"roleArn": arn}),
        call(role, "CreateAccessKey", "iam", "AWS Internal", requestParameters={"userName": "Bob"}, errorCode="Denied"),
        call({"invokedBy": "ec2.amazonaws.com"}, "GetObject", address="ec2", requestParameters={"bucketName": "logs"}),
        call({"type": "Root", "accountId": "012345678901"}, "ListBuckets", address=None, requestParameters=None),
        {"eventType": "AwsCloudTrailInsight", "eventTime": TIME},
    ]
    taken = load(gzip.compress(json.dumps({"Records": records}).encode()), mapping="cloudtrail")
    assert edges(taken) == listed("""
        192.0.2.7 ACTS_AS user:ann, user:ann LOGON service:signin, user:ann CALL service:signin,
        user:ann CALL service:sts, user:ann ASSUME role:012345678901/admin,
        role:012345678901/admin CALL service:iam, role:012345678901/admin MANAGE user:bob,
        aws:ec2.amazonaws.com CALL service:s3, aws:ec2.amazonaws.com ACCESS bucket:logs,
        user:root/012345678901 CALL service:s3""")
    assert taken.column("ok") == [False] * 3 + [True] * 2 + [False] * 2 + [True] * 3


def test_lanl_hosts_are_those_of_its_netflow(tmp_path, store):
    events = [
        {"EventID": 4768, "UserName": "User1", "LogHost": "ActiveDirectory", "Source": "Comp1", "Status": "0x0"},
        {"EventID": 4769, "UserName": "User1", "LogHost": "ActiveDirectory", "ServiceName": "Comp2$"},
        {"EventID": 4624, "UserName": "User1", "LogHost": "Comp2", "Source": "Comp1", "LogonType": 3},
        {"EventID": 4688, "UserName": "User1", "LogHost": "Comp2", "ProcessName": "Proc7.exe"},
        {"EventID": 4634, "UserName": "User1", "LogHost": "Comp2"},
    ]
    write(tmp_path / "wls", lines(event | {"Time": time} for time, event in enumerate(events)))
    store.ingest(ms.read(tmp_path / "wls", mapping="lanl-host"))
    store.ingest(ms.read(write(tmp_path / "netflow", "9,1,Comp2,IP3,6,Port12345,443,1,1,40,40\n")))
    assert store.edges()["label"].to_pylist() == ["ACTS_AS", "TICKET", "REMOTE_LOGON", "LOGON", "PROCESS", "TCP"]
    found = store.match("MATCH (u:User)-[:LOGON]->(h:Comp)-[:PROCESS]->(p), (h)-[:TCP]->(o) RETURN u, h, p, o")
    assert found.select(range(4)).to_pylist() == [
        {"u": "user:user1", "h": "Comp2", "p": "program:proc7.exe", "o": "IP3"}
    ]
