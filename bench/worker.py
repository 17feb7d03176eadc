"""The process that runs one side. It reads the call from a file and writes the outcome over it."""

import pickle
import signal
import sys
from math import inf
from pathlib import Path


def main(exchange: Path) -> None:
    side, limit = pickle.loads(exchange.read_bytes())
    if prepare := getattr(side.func, "prepare", None):
        prepare()
    if limit < inf:
        signal.setitimer(signal.ITIMER_REAL, limit)  # unhandled, so it ends the process even inside a kernel
    outcome = side()
    signal.setitimer(signal.ITIMER_REAL, 0)
    exchange.write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
