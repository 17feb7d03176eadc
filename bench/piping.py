"""Flows that a process of their own makes, and sends through a pipe. It shares the cores, but not the memory budget."""

import fcntl
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from math import ceil

import pyarrow as pa

from .processes import FRUGAL, ROOT
from .workloads import Flows

FEWEST_ROWS = 100_000  # fewer are not worth starting a process for
BATCH_ROWS = 100_000
BATCHES_AHEAD = 32
PIPE_BYTES = 1 << 20


def piped(flows: Flows) -> Iterator[pa.RecordBatch]:
    if flows.file or flows.rows < FEWEST_ROWS:
        yield from flows.batches()
        return
    environment = os.environ | FRUGAL | {"PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path])}
    command = [sys.executable, "-m", __name__, pickle.dumps(flows).hex()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as generator:
        assert generator.stdout
        try:
            fcntl.fcntl(generator.stdout, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
            yield from pa.ipc.open_stream(generator.stdout)
            if generator.wait():
                raise SystemExit("the generator failed: see the message above")
        finally:
            generator.kill()


def _parts(batch: pa.RecordBatch) -> list[pa.RecordBatch]:
    size = ceil(len(batch) / ceil(len(batch) / BATCH_ROWS))
    return [batch.slice(start, size) for start in range(0, len(batch), size)]


def _send(flows: Flows) -> None:
    waiting: queue.Queue[pa.RecordBatch | None] = queue.Queue(BATCHES_AHEAD)

    def write(schema: pa.Schema) -> None:
        try:
            with os.fdopen(sys.stdout.fileno(), "wb") as pipe, pa.ipc.new_stream(pipe, schema) as stream:
                while (batch := waiting.get()) is not None:
                    stream.write_batch(batch)
        except OSError:  # the reader was killed, as at a time limit
            os._exit(1)

    batches = (piece for batch in flows.batches() for piece in _parts(batch))
    waiting.put(first := next(batches))
    writer = threading.Thread(target=write, args=[first.schema], daemon=True)
    writer.start()
    for batch in batches:
        waiting.put(batch)
    waiting.put(None)
    writer.join()


if __name__ == "__main__":
    _send(pickle.loads(bytes.fromhex(sys.argv[1])))
