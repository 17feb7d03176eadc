"""What DEBI buys: each pattern with it on, with it off, and as the planner chooses."""

from .. import ours
from ..lab import Lab
from ..outcome import ratio

MODES = {"on": {"MNEMONIC_STORE_DEBI": "on"}, "off": {"MNEMONIC_STORE_DEBI": "off"}, "planned": {}}


def run(lab: Lab) -> None:
    flows = lab.flows(20e6)
    for name, pattern in lab.patterns().items():
        job = ours.Job(flows, {name: pattern}, {"memory_window": "6h"})
        on, off, planned = (
            lab.measure(f"{name} {mode}", ours.stream, job, lab.empty_folder(), env=env) for mode, env in MODES.items()
        )
        lab.same_changes("DEBI on against off", on, off)
        lab.same_changes("DEBI as planned against off", planned, off)
        lab.figure(f"{name}: time, off over on", off.seconds / on.seconds)
        lab.figure(f"{name}: edges visited, off over on", ratio(off["visited"], on["visited"] + on["frontier_visited"]))
        lab.figure(f"{name}: time, planned over the better", planned.seconds / min(on.seconds, off.seconds))
