"""Runs one side in a process of its own, and watches its time and memory from outside."""

import os
import pickle
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from math import inf, nan
from pathlib import Path

from .outcome import Outcome, Status

ROOT = Path(__file__).resolve().parent.parent
MNEMONIC_STORE = Path(sys.executable).with_name("mnemonic-store")
SAMPLE_SECONDS = 0.02
# As the command does: Arrow's own allocator and OpenBLAS's threads reserve memory that a data limit would count.
FRUGAL = {"ARROW_DEFAULT_MEMORY_POOL": "system", "OPENBLAS_NUM_THREADS": "1"}


def run_command(
    command: Sequence[object], limit: float = inf, data_limit: int | None = None, env: Mapping[str, str] | None = None
) -> Outcome:
    """Standard error passes through, so that progress shows as it comes."""
    capped = ["prlimit", f"--data={data_limit}"] if data_limit else []
    arguments = [*capped, *map(str, command)]
    peak, late, ended = 0, False, threading.Event()

    def watch() -> None:
        nonlocal peak, late
        while not ended.wait(SAMPLE_SECONDS):
            peak = max(peak, _anonymous_bytes(process.pid))
            if time.perf_counter() - start > limit:
                late = True
                process.kill()

    start = time.perf_counter()
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True, env={**os.environ, **(env or {})}) as process:
        threading.Thread(target=watch, daemon=True).start()
        try:
            output, _ = process.communicate()
        finally:
            ended.set()
            process.kill()
    seconds = time.perf_counter() - start
    if process.returncode == 0:
        return Outcome(seconds=seconds, memory=peak or nan, output=output)
    status: Status = "over the limit" if late or process.returncode == -signal.SIGALRM else "failed"
    return Outcome(status, memory=peak or nan)


def run_function(
    side: Callable[[], Outcome], limit: float = inf, data_limit: int | None = None, env: Mapping[str, str] | None = None
) -> Outcome:
    """`side` must pickle. The worker keeps the time limit itself, so that loading kernels does not count against it."""
    with tempfile.NamedTemporaryFile() as exchange:
        path = Path(exchange.name)
        path.write_bytes(pickle.dumps((side, limit)))
        worker = [sys.executable, "-m", "bench.worker", path]
        environment = {"PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path]), **FRUGAL, **(env or {})}
        process = run_command(worker, data_limit=data_limit, env=environment)
        if not process.done:
            return process
        outcome: Outcome = pickle.loads(path.read_bytes())
    outcome.memory = process.memory
    outcome.details["process_seconds"] = process.seconds
    return outcome


def disk_bytes(path: Path) -> int:
    return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())


def _anonymous_bytes(pid: int) -> int:
    with suppress(OSError):
        if found := re.search(r"RssAnon:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text()):
            return int(found[1]) * 1024
    return 0
