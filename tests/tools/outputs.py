"""Reads an output in any format, and cuts the power while it is written."""

import csv
from collections import Counter
from pathlib import Path

import pyarrow.parquet as pq
from command_line import json_lines

from mnemonic_tools.run.delivery import Delivery
from mnemonic_tools.run.sink_offsets import OffsetKeeper

OUTPUTS = ["out.jsonl", "out.csv", "out.parquet"]


def files_of(name):
    return {file.name: file.read_bytes() for file in (Path(name).iterdir() if Path(name).is_dir() else [Path(name)])}


def records(name):
    """Each row's values that are there, as text."""
    if name.endswith(".jsonl"):
        rows = [line.pop("match", {}) | line for line in json_lines(Path(name).read_text())]
    elif name.endswith(".csv"):
        with Path(name).open(newline="") as file:
            rows = list(csv.DictReader(file))
    else:
        parts = sorted(Path(name).glob("*.parquet")) if Path(name).is_dir() else [name]
        rows = [row for part in parts for row in pq.read_table(part).to_pylist()]
    return [{key: str(value) for key, value in row.items() if value not in (None, "")} for row in rows]


def bag(name):
    return Counter(frozenset(row.items()) for row in records(name))


class PowerCutError(BaseException):
    pass


def cut_power_after_snapshots(patch, number):
    deliver, delivered = Delivery.deliver, []

    def deliver_then_fail(self, snapshot):
        deliver(self, snapshot)
        delivered.append(snapshot)
        if len(delivered) == number:
            raise PowerCutError

    patch.setattr(Delivery, "deliver", deliver_then_fail)


def cut_power_before_commit(patch, number):
    """The output is on disk, and the commit that would describe it is not."""
    keeping, commits = OffsetKeeper.keeping, []

    def keep_then_fail(self, control, unwritten):
        sync = self._sink.sync

        def sync_then_fail():
            commits.append(sync())
            if len(commits) == number:
                raise PowerCutError
            return commits[-1]

        self._sink.sync = sync_then_fail
        return keeping(self, control, unwritten)

    patch.setattr(OffsetKeeper, "keeping", keep_then_fail)
