"""Most edges on disk, against all in memory."""

from .. import ours
from ..lab import Lab
from ..outcome import Outcome, ratio


def run(lab: Lab) -> None:
    flows = lab.flows(20e6)

    def measure(name: str, memory_window: str) -> Outcome:
        job = ours.Job(flows, lab.patterns(), {"memory": "12GB", "memory_window": memory_window})
        outcome = lab.measure(name, ours.stream, job, lab.empty_folder())
        lab.figure(f"{name}: share of live edges on disk", ratio(outcome["edges_disk"], outcome["edges_live"]))
        return outcome

    in_memory, on_disk = measure("in memory", "4d"), measure("on disk", "6h")
    lab.same_changes("on disk against in memory", on_disk, in_memory)
    lab.figure("time, on disk over in memory", on_disk.seconds / in_memory.seconds, at_most=1.15)
