"""Our side, when the whole command is what is measured."""

import json
from collections.abc import Iterable, Mapping
from math import inf
from pathlib import Path

from .outcome import Outcome
from .processes import MNEMONIC_STORE, disk_bytes, run_command


def command(
    *arguments: object, limit: float = inf, data_limit: int | None = None, env: Mapping[str, str] | None = None
) -> Outcome:
    return run_command([MNEMONIC_STORE, *arguments], limit, data_limit, env)


def counting(
    verb: str, store: Path, *arguments: object, queries: Iterable[Path], limit: float, data_limit: int | None = None
) -> Outcome:
    """`run` or `query` with `--count`."""
    flags = [f"--query={query}" for query in queries]
    outcome = command(verb, store, *arguments, *flags, "--count", limit=limit, data_limit=data_limit)
    for line in map(json.loads, outcome.output.splitlines()):
        outcome.added[line["query"]], outcome.removed[line["query"]] = line["added"], line.get("removed", 0)
    outcome.disk = disk_bytes(store)
    return outcome
