"""The peers that install from PyPI. Each has a script here, which runs in an environment of its own.

A script gets its job as JSON in its one argument, and prints the fields of an `Outcome` as JSON in its last line.
"""

import json
import os
import shutil
from pathlib import Path

from ..lab import Lab
from ..outcome import Outcome
from ..processes import run_command


def measure(lab: Lab, name: str, peer: str, **job: object) -> Outcome:
    """`BENCH_<PEER>` holds the path of the environment's Python."""
    if lab.skips(name):
        return Outcome("skipped")
    python = shutil.which(os.environ.get(f"BENCH_{peer.upper()}", ""))
    if not python:
        return lab.record(name, Outcome("missing"))
    script = Path(__file__).with_name(f"{peer}_side.py")
    # With -I the peer sees none of our packages.
    process = run_command([python, "-I", script, json.dumps(job, default=str)], lab.limit())
    return lab.record(name, Outcome(**json.loads(process.output.splitlines()[-1])) if process.done else process)
