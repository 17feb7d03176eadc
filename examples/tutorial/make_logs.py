"""Writes made-up logs of one working day in a small office, with an intrusion in it. They are always the same.

python make_logs.py DIRECTORY
"""

import json
import random
import sys
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

DAY = datetime(2024, 3, 4, tzinfo=UTC).timestamp()
HOUR = 3600
MB = 1_000_000
SSH, DNS, HTTPS, SMB, RDP = 22, 53, 443, 445, 3389

WEB, JUMP, FILES, RESOLVER = "10.0.0.80", "10.0.0.22", "10.0.1.10", "10.0.1.53"
DESKTOPS = [f"10.0.2.{number}" for number in range(1, 151)]
OUTSIDE = [f"198.51.100.{number}" for number in range(1, 200)]
INTRUDER, DROP = "203.0.113.66", "203.0.113.99"

ENDS = {"ts": "time", "id.orig_h": "addr", "id.orig_p": "port", "id.resp_h": "addr", "id.resp_p": "port"}
CONN = {"proto": "enum", "duration": "interval", "orig_bytes": "count", "resp_bytes": "count", "conn_state": "string"}
PROGRAMS = ["outlook.exe", "excel.exe", "msedge.exe", "cmd.exe"]


class Flow(NamedTuple):
    hour: float
    src: str
    dst: str
    port: int
    seconds: float
    sent: int
    received: int


def ordinary_flows(chance: random.Random) -> Iterator[Flow]:
    for _ in range(20_000):
        hour, desktop, outsider = chance.uniform(7, 19), chance.choice(DESKTOPS), chance.choice(OUTSIDE)
        kinds = [(desktop, outsider, HTTPS), (desktop, RESOLVER, DNS), (desktop, FILES, SMB), (outsider, WEB, HTTPS)]
        sent, received = (round(chance.lognormvariate(mean, 1.5)) for mean in (6, 9))
        yield Flow(hour, *chance.choice(kinds), chance.expovariate(0.5), sent, received)
    for _ in range(12):  # administrators reach the servers through the jump host
        hour = chance.uniform(8, 18)
        yield Flow(hour, chance.choice(DESKTOPS[:3]), JUMP, SSH, 900, 41_000, 310_000)
        yield Flow(hour + 0.01, JUMP, chance.choice([FILES, RESOLVER]), SSH, 840, 38_000, 295_000)


def intrusion() -> Iterator[Flow]:
    yield Flow(9.2, INTRUDER, WEB, HTTPS, 0.8, 9_412, 512)
    yield Flow(9.201, WEB, INTRUDER, 4444, 21_340, 1_804_220, 96_113)
    for number, desktop in enumerate(DESKTOPS):
        yield Flow(9.7 + number / 3000, WEB, desktop, SMB, 0, 0, 0)
    yield Flow(10.4, WEB, "10.0.2.41", RDP, 4_710, 812_554, 14_220_871)
    yield Flow(11.35, "10.0.2.41", "10.0.2.117", RDP, 6_125, 1_104_310, 22_871_002)
    yield Flow(12.9, "10.0.2.117", "10.0.2.9", 5985, 412, 88_120, 30_466)
    yield Flow(13.5, "10.0.2.9", FILES, SMB, 1_260, 2 * MB, 2_400 * MB)
    yield Flow(14.75, "10.0.2.9", DROP, HTTPS, 2_950, 1_650 * MB, 3 * MB)


def connections(flows: Iterable[Flow], chance: random.Random) -> Iterator[tuple[object, ...]]:
    for flow in flows:
        ends = flow.src, chance.randrange(49152, 65536), flow.dst, flow.port, "udp" if flow.port == DNS else "tcp"
        yield flow.hour, *ends, f"{flow.seconds:.6f}", flow.sent, flow.received, "SF" if flow.sent else "REJ"


def queries(flows: Iterable[Flow], chance: random.Random) -> Iterator[tuple[object, ...]]:
    for flow in (flow for flow in flows if flow.port == DNS):
        yield flow.hour, flow.src, 5353, RESOLVER, DNS, f"site{chance.randrange(200)}.example"


def name_of(desktop: str) -> str:
    return f"PC-{desktop.rpartition('.')[2]}"


def event(hour: float, number: int, host: str, **fields: object) -> dict[str, object]:
    time = f"{datetime.fromtimestamp(round(DAY + hour * HOUR), UTC):%Y-%m-%dT%H:%M:%SZ}"
    return {"@timestamp": time, "EventID": number, "Hostname": f"{host}.office.example", **fields}


def logon(hour: float, host: str, user: str, kind: int, source: str = "-") -> dict[str, object]:
    return event(hour, 4624, host, TargetUserName=user, LogonType=str(kind), IpAddress=source)


def start(hour: float, host: str, user: str, program: str) -> dict[str, object]:
    return event(hour, 4688, host, SubjectUserName=user, NewProcessName=f"C:\\Programs\\{program}")


def windows_events(chance: random.Random) -> Iterator[dict[str, object]]:
    for number, desktop in enumerate(DESKTOPS, start=1):
        host, user, hour = name_of(desktop), f"staff{number}", chance.uniform(7, 9)
        yield logon(hour, host, user, 2)
        yield logon(hour + 0.01, "FILES", user, 3, desktop)
        yield from (start(chance.uniform(9, 17), host, user, chance.choice(PROGRAMS)) for _ in range(10))
        yield event(chance.uniform(17, 19), 4634, host, TargetUserName=user)
    for hour, src, dst, port, *_ in (flow for flow in intrusion() if flow.port in (RDP, 5985)):
        if src in DESKTOPS:  # Sysmon, on the desktop that connects
            ends = {"SourceIp": src, "DestinationIp": dst, "DestinationPort": str(port)}
            yield event(hour, 3, name_of(src), Image="C:\\Programs\\remote.exe", Initiated="true", **ends)
        yield logon(hour + 0.001, name_of(dst), "HelpDesk", 10 if port == RDP else 3, src)
    yield start(14.745, "PC-9", "HelpDesk", "rclone.exe")


def write_zeek_log(folder: Path, log: str, columns: dict[str, str], rows: Iterable[tuple[object, ...]]) -> None:
    """Each row starts with its hour."""
    with (folder / f"{log}.log").open("w") as file:
        print(f"#separator \\x09\n#set_separator\t,\n#empty_field\t(empty)\n#unset_field\t-\n#path\t{log}", file=file)
        print("#fields", *columns, sep="\t", file=file)
        print("#types", *columns.values(), sep="\t", file=file)
        for hour, *cells in rows:
            print(f"{round(DAY + hour * HOUR)}.000000", *cells, sep="\t", file=file)


def main(folder: Path) -> None:
    chance, zeek = random.Random(1), folder / "zeek"
    zeek.mkdir(parents=True)
    flows = sorted([*ordinary_flows(chance), *intrusion()])
    write_zeek_log(zeek, "conn", ENDS | CONN, connections(flows, chance))
    write_zeek_log(zeek, "dns", ENDS | {"query": "string"}, queries(flows, chance))
    leases = ((7, name_of(desktop), desktop) for desktop in DESKTOPS)
    write_zeek_log(zeek, "dhcp", {"ts": "time", "host_name": "string", "assigned_addr": "addr"}, leases)
    events = sorted(windows_events(chance), key=lambda event: event["@timestamp"])
    (folder / "windows.json").write_text("".join(json.dumps(event) + "\n" for event in events))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
