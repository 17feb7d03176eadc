"""One run of one experiment: its options, its scratch space, and the record of what it measured."""

import json
import os
import platform
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatch
from functools import partial
from math import inf, isnan
from operator import attrgetter
from pathlib import Path
from typing import Any, Self, TypeVar
from unittest.mock import patch

from . import ours, workloads
from .outcome import Outcome
from .processes import ROOT, run_function
from .workloads import Flows

Query = TypeVar("Query")
Side = TypeVar("Side")

ROUNDS = 3


@dataclass(frozen=True)
class Options:
    folder: Path
    scale: float = 1
    rows: int | None = None
    limit: float | None = None
    samples: int | None = None
    only: list[str] = field(default_factory=list)
    skip: list[str] = field(default_factory=list)
    stride: int = workloads.STRIDE
    seed: int = 1
    own_data: bool = False
    inline: bool = False
    queries: Path | None = None
    initial: Path | None = None
    updates: Path | None = None
    format: str | None = None
    semantics: str | None = None
    window: str | None = None
    memory_window: str | None = None
    batch_size: int | None = None


class Lab:
    def __init__(self, experiment: str, options: Options) -> None:
        self.experiment, self.options = experiment, options
        self.faults: list[str] = []
        self._sides: dict[str, Outcome] = {}
        self._figures: dict[str, float] = {}
        for part in ("data", "results"):
            (options.folder / part).mkdir(parents=True, exist_ok=True)
        self.scratch = Path(tempfile.mkdtemp(prefix=f"{experiment}-", dir=options.folder.resolve()))

    def __enter__(self) -> Self:
        print(f"\n== {self.experiment}", flush=True)
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        """An interrupted run keeps its record too."""
        shutil.rmtree(self.scratch)
        record = {
            "date": datetime.now(UTC).isoformat(timespec="seconds"),
            "finished": error_type is None,
            **_circumstances(),
            "options": asdict(self.options),
            "sides": {name: asdict(outcome) | {"output": None} for name, outcome in self._sides.items()},
            "figures": self._figures,
            "faults": self.faults,
        }
        without_nan = json.loads(json.dumps(record, default=str), parse_constant=lambda _: None)
        with (self.options.folder / "results" / f"{self.experiment}.jsonl").open("a") as results:
            print(json.dumps(without_nan), file=results)

    # What to run

    def rows(self, default: float) -> int:
        return self.options.rows or max(1, round(default * self.options.scale))

    def limit(self, default: float = inf) -> float:
        return self.options.limit or default

    def skips(self, name: str) -> bool:
        return any(fnmatch(name, glob) for glob in self.options.skip)

    def chosen(self, queries: Mapping[str, Query]) -> dict[str, Query]:
        wanted = [name for name in queries if any(fnmatch(name, glob) for glob in self.options.only or ["*"])]
        return {name: queries[name] for name in wanted if not self.skips(name)}

    def patterns(self) -> dict[str, str]:
        """The five patterns that go with the flows."""
        patterns = workloads.patterns(self.options.own_data)
        if not self.chosen(patterns):
            raise SystemExit(f"--only and --skip leave no pattern: choose among {', '.join(patterns)}")
        return self.chosen(patterns)

    def flows(self, default_rows: float, saved: bool = True) -> Flows:
        """Saving them first keeps the generator's time and memory out of the measurement."""
        flows = Flows(self.rows(default_rows), self.options.seed, self.options.own_data, self.options.stride)
        print(f"data: {flows.name}", flush=True)
        return flows.saved_in(self.options.folder / "data") if saved else flows

    def empty_folder(self) -> Path:
        """For a store. It replaces the last one, so that an experiment needs disk for one at a time."""
        folder = self.scratch / "side"
        shutil.rmtree(folder, ignore_errors=True)
        return folder

    # Measuring

    def compile_kernels(self) -> None:
        """Before timing a command, which would otherwise compile them if the engine has changed."""
        if self.options.inline:
            ours.load_kernels()
        else:
            run_function(partial(ours.idle))

    def measure(
        self,
        name: str,
        side: Callable[..., Outcome],
        *arguments: object,
        limit: float = inf,
        data_limit: int | None = None,
        env: Mapping[str, str] | None = None,
        keeps_limit: bool = False,
    ) -> Outcome:
        """Calls `side` in a new process, and ends it at the time limit unless it `keeps_limit` itself."""
        call = partial(side, *arguments)
        if self.skips(name):
            return Outcome("skipped")
        if self.options.inline:
            with patch.dict(os.environ, env or {}):
                return self.record(name, call())
        return self.record(name, run_function(call, inf if keeps_limit else self.limit(limit), data_limit, env))

    def in_turns(self, measure: Callable[[Side], Outcome], sides: Sequence[Side]) -> list[Outcome]:
        """For sides that differ by little more than the machine's noise: each one's median run, of several."""
        rounds = [[measure(side) for side in sides] for _ in range(self.options.samples or ROUNDS)]
        for later in rounds[1:]:
            for side, outcome, first in zip(sides, later, rounds[0], strict=True):
                self.same_changes(f"{side} against its first run", outcome, first)
        return [sorted(runs, key=attrgetter("seconds"))[len(runs) // 2] for runs in zip(*rounds, strict=True)]

    def record(self, name: str, outcome: Outcome) -> Outcome:
        self._sides[name] = outcome
        print(f"  {name:44} {outcome}", flush=True)
        if outcome.status == "failed":
            self.faults.append(f"{name} failed")
        return outcome

    def agree(self, what: str, ours: Mapping[str, int], theirs: Mapping[str, int]) -> None:
        """A side that did not finish has no counts, and so no disagreement."""
        for query in sorted(ours.keys() & theirs.keys()):
            if ours[query] != theirs[query]:
                self.faults.append(f"{what}: {query} counts {ours[query]:,} against {theirs[query]:,}")
                print(f"  DISAGREE {self.faults[-1]}", flush=True)

    def same_changes(self, what: str, ours: Outcome, theirs: Outcome) -> None:
        self.agree(f"{what}, added", ours.added, theirs.added)
        self.agree(f"{what}, removed", ours.removed, theirs.removed)

    def figure(self, name: str, value: float, at_least: float = -inf, at_most: float = inf) -> None:
        self._figures[name] = value
        shown = "not measured" if isnan(value) else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        goal = f"at least {at_least:,}" if at_least > -inf else f"at most {at_most:,}" if at_most < inf else ""
        if goal and not isnan(value):
            shown += f"  ({goal}: {'met' if at_least <= value <= at_most else 'MISSED'})"
        print(f"> {name}: {shown}", flush=True)


def _circumstances() -> dict[str, Any]:
    describe = subprocess.run(["git", "describe", "--always", "--dirty"], cwd=ROOT, capture_output=True, text=True)
    models = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name")]
    return {
        "commit": describe.stdout.strip(),
        "processor": models[0].partition(": ")[2] if models else platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "ram": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        "load": os.getloadavg()[0],
    }
