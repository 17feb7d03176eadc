"""Runs the command, in this process or as a child, and makes its inputs."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path

COMMAND = [sys.executable, "-m", "mnemonic_tools"]

HOP = "MATCH (a)-[x]->(b)"
RELAY = "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.time < y.time"
# With a window of 10 s, the last row expires the first two.
FLOWS = "src,dst,time,port\nA,B,1,22\nB,C,2,80\nC,D,12,22\nD,E,13,443\n"
HEADER = "src,dst,time,port\n"


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str

    @property
    def lines(self) -> list[dict]:
        return json_lines(self.out)


def json_lines(text: str) -> list[dict]:
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return [json.loads(line, parse_constant=refuse) for line in text.splitlines()]


def write(name: str, text: str) -> str:
    Path(name).write_text(text, encoding="utf-8", newline="")
    return name


def ring(rows: int, first: int = 0) -> str:
    """An edge a second around a ring of 50 vertices."""
    return HEADER + "".join(f"v{n % 50},v{(n + 1) % 50},{n},{n % 7}\n" for n in range(first, first + rows))
