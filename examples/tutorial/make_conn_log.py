"""Prints a made-up Zeek conn.log: one working day of a small office, with an intrusion in it. It is always the same."""

import random
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

DAY = datetime(2024, 3, 4, tzinfo=UTC).timestamp()
HOUR = 3600
MB = 1_000_000
SSH, DNS, HTTPS, SMB, RDP = 22, 53, 443, 445, 3389

WEB, JUMP, FILES, RESOLVER = "10.0.0.80", "10.0.0.22", "10.0.1.10", "10.0.1.53"
DESKTOPS = [f"10.0.2.{number}" for number in range(1, 151)]
OUTSIDE = [f"198.51.100.{number}" for number in range(1, 200)]
INTRUDER, DROP = "203.0.113.66", "203.0.113.99"

COLUMNS = {
    "ts": "time",
    "id.orig_h": "addr",
    "id.orig_p": "port",
    "id.resp_h": "addr",
    "id.resp_p": "port",
    "proto": "enum",
    "duration": "interval",
    "orig_bytes": "count",
    "resp_bytes": "count",
    "conn_state": "string",
}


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


def main() -> None:
    chance = random.Random(1)
    print("#separator \\x09\n#set_separator\t,\n#empty_field\t(empty)\n#unset_field\t-\n#path\tconn")
    print("#fields", *COLUMNS, sep="\t")
    print("#types", *COLUMNS.values(), sep="\t")
    for flow in sorted([*ordinary_flows(chance), *intrusion()]):
        ends = flow.src, chance.randrange(49152, 65536), flow.dst, flow.port, "udp" if flow.port == DNS else "tcp"
        sizes = f"{flow.seconds:.6f}", flow.sent, flow.received, "SF" if flow.sent else "REJ"
        print(f"{round(DAY + flow.hour * HOUR)}.000000", *ends, *sizes, sep="\t")


if __name__ == "__main__":
    main()
