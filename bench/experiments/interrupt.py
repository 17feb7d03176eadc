"""Ctrl-C at random moments of each kind of work: how soon the store lets go, and that it is then at a commit."""

import random
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

import mnemonic_store as ms

from .. import ours
from ..lab import Lab
from ..outcome import Outcome
from ..workloads import SPAN, Flows

ROWS_A_SECOND = 2e6  # the signal comes within the time that the stream would take at this speed
PATIENCE = 5  # seconds
RING = "MATCH " + "--".join(f"(v{number % 8})" for number in range(9))


def run(lab: Lab) -> None:
    job = ours.Job(lab.flows(5e6), lab.patterns(), {"memory": "1GB", "memory_window": "6h"})
    store, moments = lab.empty_folder(), random.Random(lab.options.seed)
    if not lab.measure("load", ours.stream, job, store).done:
        return
    for phase in PHASES:
        delays = [0.05 + moments.random() * job.flows.rows / ROWS_A_SECOND for _ in range(lab.options.samples or 5)]
        outcome = lab.measure(phase, interrupted, job, store, phase, delays)
        lab.figure(f"{phase}: most seconds from Ctrl-C until the store is closed", outcome.seconds, at_most=1)
    lab.measure("afterwards", require_sound, job, store)


def _later_flows(flows: Flows, clock: int) -> Iterator[pa.RecordBatch]:
    for shift in count(clock, SPAN):
        for batch in flows.batches():
            yield batch.set_column(batch.schema.get_field_index("time"), "time", pc.add(batch["time"], shift))


PHASES: dict[str, Callable[["ms.Store", ours.Job], object]] = {
    "one-off": lambda store, job: [store.count(pattern) for pattern in job.patterns.values()],
    "long search": lambda store, _: store.count(RING),
    "reset": lambda store, _: store.reset(),
    "compact": lambda store, _: store.compact(),
    "stream": lambda store, job: deque(store.stream(_later_flows(job.flows, int(store.info()["clock"]))), 0),
}


@ours.warmed
def interrupted(job: ours.Job, folder: Path, phase: str, delays: list[float]) -> Outcome:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell ignores it for a job in the background
    waits = []
    for delay in delays:
        with suppress(KeyboardInterrupt), ms.open(folder) as store:
            is_heard, due = threading.Event(), time.perf_counter() + delay
            try:
                threading.Thread(target=_press, args=[delay, is_heard], daemon=True).start()
                while True:
                    PHASES[phase](store, job)
            finally:
                is_heard.set()
        waits.append(time.perf_counter() - due)
    return Outcome(seconds=max(waits))


def _press(delay: float, is_heard: threading.Event) -> None:
    """Again after a while, as a user would: Python drops an interrupt that lands in a finalizer."""
    while not is_heard.wait(delay):
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        delay = PATIENCE


@ours.warmed
def require_sound(job: ours.Job, folder: Path) -> Outcome:
    with ms.open(folder, readonly=True) as store:
        start, queries = time.perf_counter(), store.info()["queries"]
        standing = {name: query["added"] - query["removed"] for name, query in queries.items()}
        anew = {name: store.count(pattern) for name, pattern in job.patterns.items()}
        is_sound = anew == standing and not store.check()
        return Outcome("done" if is_sound else "failed", time.perf_counter() - start, added=anew)
