"""Start-up: `--help`, a small run, `inspect`, and the first `demo`, which compiles."""

from collections.abc import Callable
from math import inf

from ..commands import command, counting
from ..lab import Lab
from ..outcome import Outcome
from ..workloads import pattern_files


def run(lab: Lab) -> None:
    csv = lab.flows(10e3, saved=False).csv_in(lab.options.folder / "data")
    queries = [pattern_files(lab.options.own_data)[name] for name in lab.patterns()]
    store = lab.empty_folder()
    lab.compile_kernels()

    def best(name: str, attempt: Callable[[], Outcome], goal: float = inf) -> None:
        attempts = [attempt() for _ in range(lab.options.samples or 5)]
        outcome = min(attempts, key=lambda each: each.seconds if each.done else -inf)  # a failure must show
        lab.figure(f"seconds for {name}", lab.record(name, outcome).seconds, at_most=goal)

    best("--help", lambda: command("--help"))
    best("a small run", lambda: counting("run", lab.empty_folder(), csv, queries=queries, limit=lab.limit()), goal=3)
    best("inspect", lambda: command("inspect", store, "--json"), goal=1)
    if not lab.skips("compile"):
        empty_cache = {"MNEMONIC_STORE_CACHE": str(lab.scratch / "kernels")}
        first = lab.record("compile", command("demo", lab.scratch / "demo", limit=lab.limit(), env=empty_cache))
        lab.figure("seconds for the first demo", first.seconds, at_most=43)
