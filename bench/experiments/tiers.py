"""Most edges on disk, against all in memory."""

from .. import ours
from ..lab import Lab
from ..outcome import Outcome, ratio

MEMORY_WINDOWS = {"in memory": "4d", "on disk": "6h"}


def run(lab: Lab) -> None:
    flows = lab.flows(20e6)

    def measure(name: str) -> Outcome:
        job = ours.Job(flows, lab.patterns(), {"memory": "12GB", "memory_window": MEMORY_WINDOWS[name]})
        return lab.measure(name, ours.stream, job, lab.empty_folder())

    in_memory, on_disk = outcomes = lab.in_turns(measure, list(MEMORY_WINDOWS))
    for name, outcome in zip(MEMORY_WINDOWS, outcomes, strict=True):
        lab.figure(f"{name}: share of live edges on disk", ratio(outcome["edges_disk"], outcome["edges_live"]))
    lab.same_changes("on disk against in memory", on_disk, in_memory)
    lab.figure("time, on disk over in memory", on_disk.seconds / in_memory.seconds, at_most=1.15)
