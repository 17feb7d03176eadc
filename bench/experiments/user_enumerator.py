"""The enumerators in examples/ against the built-in search, both listing their matches."""

import runpy
import time
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

import mnemonic_store as ms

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
# On a dense random graph, where nearly all of the time goes into the search.
DENSE = {"dense relay": "MATCH (a)-[x]->(b)-[y]->(c)", "dense triangle": "MATCH (a)-[x]->(b)-[y]->(c)-[z]->(a)"}


def run(lab: Lab) -> None:
    flows = lab.flows(5e6)
    sides = dict.fromkeys(CASES, (listed, flows)) | dict.fromkeys(DENSE, (listed_densely, lab.rows(200_000)))
    for name, (measured, data) in lab.chosen(sides).items():
        built_in, function = (
            lab.measure(f"{name} {side}", measured, data, name, side, lab.empty_folder())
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
    return followed(flows, folder, name, pattern.format(""), enumerator=_example(file, function))


@ours.warmed
def listed_densely(rows: int, name: str, side: str, folder: Path) -> Outcome:
    src, dst = np.random.default_rng(0).integers(0, 10 + rows // 200, (2, rows))
    enumerator = _example("isomorphism", "isomorphism") if side == "function" else None
    with ms.open(folder) as store:
        before = time.perf_counter()
        store.watch(name, DENSE[name], enumerator=enumerator)
        start = time.perf_counter()
        added = sum(snapshot[name].added.num_rows for snapshot in store.stream(pa.table({"src": src, "dst": dst})))
        seconds = time.perf_counter() - start
    return Outcome(seconds=seconds, added={name: added}, details={"watch_seconds": start - before})


def _example(file: str, function: str) -> Any:
    return runpy.run_path(str(ROOT / "examples" / f"{file}.py"))[function]
