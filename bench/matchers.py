"""The C++ matchers. Each is found through an environment variable that holds the path of its program."""

import os
import re
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

from .outcome import Outcome
from .processes import run_command


@dataclass(frozen=True)
class Matcher:
    variable: str
    flags: str
    timer: str  # what it prints before its time on the updates
    unit: float  # of that time, in seconds
    takes_folder: bool = False

    def run(self, initial: Path, updates: Path, query: Path, limit: float) -> Outcome:
        """The limit is kept from outside: at its own, a matcher reports a partial count as if it were whole."""
        program = shutil.which(os.environ.get(self.variable, ""))
        if not program:
            return Outcome("missing")
        with tempfile.TemporaryDirectory() as folder:
            queries = Path(shutil.copy(query, folder)).parent if self.takes_folder else query
            outcome = run_command([program, "-d", initial, "-u", updates, "-q", queries, *self.flags.split()], limit)
        if outcome.done:
            self._read_report(outcome, query.stem)
        return outcome

    def _read_report(self, outcome: Outcome, query: str) -> None:
        def number(pattern: str) -> str:
            found = re.search(pattern, outcome.output)
            return found[1] if found else ""

        outcome.details["process_seconds"] = outcome.seconds
        outcome.seconds = float(number(re.escape(self.timer) + r"\s*([\d.e+-]+)")) * self.unit
        if changes := number(r"Result count: (\d+)"):  # RapidFlow does not tell additions from removals
            outcome.details["changes"] = int(changes)
        else:
            outcome.added[query] = int(number(r"(\d+) positive matches"))
            outcome.removed[query] = int(number(r"(\d+) negative matches"))


MATCHERS = {
    "rapidflow": Matcher("BENCH_RAPIDFLOW", "-num MAX", "Query time (seconds):", 1),
    "newsp": Matcher("BENCH_NEWSP", "", "#Time:", 1e-6, takes_folder=True),
    "symbi": Matcher("BENCH_CSM", "-a symbi --report-initial off", "Incremental Matching:", 1e-3),
    "turboflux": Matcher("BENCH_CSM", "-a turboflux --report-initial off", "Incremental Matching:", 1e-3),
}
