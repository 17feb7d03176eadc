"""`demo`: a small stream with a planted attack, run through the ordinary commands."""

import random
import shlex
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path
from typing import Annotated

from typer import Argument

from mnemonic_store import UsageError

from .common.terminal import printable
from .inspect.command import inspect
from .run.command import run
from .show.command import show

PATTERN = """\
// Three remote-desktop sessions, each opened from where the last one led.
MATCH (a)-[x:TCP]->(b)-[y:TCP]->(c)-[z:TCP]->(d)
WHERE x.dst_port = 3389 AND y.dst_port = 3389 AND z.dst_port = 3389
  AND x.time < y.time AND y.time < z.time
WITHIN 8h
RETURN a, b, c, d, z.time
"""

_START = datetime(2024, 3, 4, tzinfo=UTC)
_HOUR = 3600
_HOURS = 30
_FLOWS = 30_000
_RDP = 3389
_SERVICES = [("TCP", 443), ("TCP", 445), ("TCP", 88), ("UDP", 53), ("UDP", 123)]
_ATTACK = [(20.2, "pc-117", "pc-42"), (22.9, "pc-42", "files-1"), (26.4, "files-1", "dc-1")]
# The same shape with its hops in the wrong order, which a search that ignored time would report.
_DECOY = [(25.1, "pc-8", "pc-250"), (23.5, "pc-250", "files-2"), (21.7, "files-2", "dc-2")]


def demo(
    directory: Annotated[
        Path | None, Argument(metavar="DIR", help="Keep the stream, the query and the store here.")
    ] = None,
) -> None:
    """Make a small stream with a planted attack, find it, and show the store."""
    if directory and directory.is_file():
        raise UsageError(f"{directory} is a file: name a directory for the demo's files, or none")
    with nullcontext(str(directory)) if directory else tempfile.TemporaryDirectory() as place:
        _demonstrate(Path(place), kept=directory is not None)


def _demonstrate(directory: Path, kept: bool) -> None:
    flows, pattern = directory / "flows.csv", directory / "lateral.cypher"
    _write_new({flows: _flows_csv(), pattern: PATTERN})
    stores = (directory / ("demo.store" if number == 1 else f"demo-{number}.store") for number in count(1))
    store = next(store for store in stores if not store.exists())

    def announce(*words: object) -> None:
        shown = [str(word.name if isinstance(word, Path) and not kept else word) for word in words]
        print(f"\n$ mnemonic-store {printable(shlex.join(shown))}", flush=True)

    print(f"{flows.name} holds {_HOURS} hours of an office's network flows. Among them, an intruder hops from")
    print(f"{_ATTACK[0][1]} to {_ATTACK[-1][2]} over six hours. {pattern.name} describes such a chain:\n")
    print(PATTERN)
    print("One hour stays in memory, so the first two hops are on disk when the third arrives.")
    announce("run", store, flows, "--query", pattern, "--window", "1d", "--memory-window", "1h", "--batch-size", 1000)
    run(store, [str(flows)], queries=[str(pattern)], window="1d", memory_window="1h", batch_size=1000)
    announce("show", store)
    show(store)
    announce("inspect", store)
    inspect(store)
    if not kept:
        print("\nTo keep these files and try more, name a directory: mnemonic-store demo DIR")
    else:
        print("\nFor a picture of the attack:", end="")
        announce("show", store, "--html", directory / "attack.html")


def _write_new(texts: dict[Path, str]) -> None:
    """Files from an earlier demo may be there already; any others are the user's."""
    for path, text in texts.items():
        if path.exists() and path.read_bytes() != text.encode():
            raise UsageError(f"{path} exists and is not the demo's: name another directory")
    for path, text in texts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode())


def _flows_csv() -> str:
    chance = random.Random(0)
    planted = [(round(hour * _HOUR), src, dst, "TCP", _RDP) for hour, src, dst in _ATTACK + _DECOY]
    lines = ["time,src,dst,label,dst_port,src_bytes"]
    for second, src, dst, label, port in sorted([*_ordinary_flows(chance), *planted]):
        time = _START + timedelta(seconds=second)
        lines.append(f"{time:%Y-%m-%dT%H:%M:%SZ},{src},{dst},{label},{port},{round(chance.lognormvariate(7, 1.5))}")
    return "\n".join(lines) + "\n"


def _ordinary_flows(chance: random.Random) -> Iterator[tuple[int, str, str, str, int]]:
    """Desktops use the servers, and administrators open remote desktops that lead no further than one more hop."""
    desktops = [f"pc-{number}" for number in range(300)]
    servers = [f"{kind}-{number}" for kind in ("dc", "files", "mail", "web") for number in (1, 2)]
    for _ in range(_FLOWS):
        second = chance.randrange(_HOURS * _HOUR)
        if chance.random() < 0.99:
            yield second, chance.choice(desktops), chance.choice(servers), *chance.choice(_SERVICES)
        elif chance.random() < 0.5:
            yield second, f"admin-{chance.randrange(3)}", "jump", "TCP", _RDP
        else:
            yield second, "jump", chance.choice(["mail-1", "mail-2", "web-1", "web-2"]), "TCP", _RDP
