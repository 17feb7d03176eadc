"""Slots allocated over a long sliding window, against the most that were ever live."""

from .. import ours
from ..lab import Lab
from ..outcome import ratio

SETTINGS = {"expiring": {"window": "24h", "memory_window": "4d"}, "spilling": {"memory_window": "6h"}}


def run(lab: Lab) -> None:
    flows = lab.flows(20e6)
    for name, settings in SETTINGS.items():
        job = ours.Job(flows, {}, settings)
        outcome = lab.measure(name, ours.stream, job, lab.empty_folder())
        excess = ratio(outcome["slots_allocated"], outcome["slots_peak_live"])
        lab.figure(f"{name}: slots allocated over the most ever live (paper: 1.23)", excess, at_most=1.05)
