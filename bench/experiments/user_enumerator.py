"""The enumerators in examples/ against the built-in search, both listing their matches."""

import runpy
from pathlib import Path

from .. import ours
from ..lab import Lab
from ..outcome import Outcome
from ..processes import ROOT
from ..workloads import Flows
from .user_matcher import followed

_RELAY = "MATCH (a)-[x]->(b)-[y]->(c) WHERE x.src_bytes > 1000 AND y.src_bytes > 1000 {} WITHIN 10s"
_TRIANGLE = "MATCH (a)-[x]->(b)-[y]->(c)-[z]->(a) {} WITHIN 1m"
# An example's file and function, a pattern, and the semantics and conditions that say the same to the built-in search.
CASES = {
    "isomorphism relay": ("isomorphism", "isomorphism", _RELAY, "isomorphism", ""),
    "isomorphism triangle": ("isomorphism", "isomorphism", _TRIANGLE, "isomorphism", ""),
    "homomorphism relay": ("homomorphism", "homomorphism", _RELAY, "homomorphism", ""),
    "time order triangle": (
        "time_constrained",
        "in_time_order",
        _TRIANGLE,
        "homomorphism",
        "WHERE x.time < y.time AND y.time < z.time",
    ),
}


def run(lab: Lab) -> None:
    flows = lab.flows(5e6)
    for name in lab.chosen(CASES):
        built_in, function = (
            lab.measure(f"{name} {side}", listed, flows, name, side, lab.empty_folder())
            for side in ("built-in", "function")
        )
        lab.same_changes("the function against the built-in search", function, built_in)
        lab.figure(f"{name}: time, function over built-in", function.seconds / built_in.seconds, at_most=3)
        lab.figure(f"{name}: seconds to compile", function["watch_seconds"])


@ours.warmed
def listed(flows: Flows, name: str, side: str, folder: Path) -> Outcome:
    file, function, pattern, semantics, conditions = CASES[name]
    if side == "built-in":
        return followed(flows, folder, name, pattern.format(conditions), semantics=semantics)
    enumerator = runpy.run_path(str(ROOT / "examples" / f"{file}.py"))[function]
    return followed(flows, folder, name, pattern.format(""), enumerator=enumerator)
