"""Plots for the docs, from the latest results."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from .matchers import MATCHERS


def draw(results: Path) -> None:
    plots = {"versus_duckdb": _versus_duckdb, "csm": _csm}
    found = [name for name in plots if (results / f"{name}.jsonl").exists()]
    if not found:
        raise SystemExit(f"{results} has nothing to plot: run csm or versus_duckdb first, with the same --folder")
    for name in found:
        record = json.loads((results / f"{name}.jsonl").read_text().splitlines()[-1])
        figure = plots[name](record["sides"])
        with rc_context({"svg.fonttype": "none"}):
            for suffix in ("svg", "png"):
                figure.savefig(results / f"{name}.{suffix}", dpi=130)
                print(results / f"{name}.{suffix}")


def _versus_duckdb(sides: Mapping[str, Any]) -> Figure:
    duck = sides["duckdb"]
    ours = {name.removeprefix("ours "): side["seconds"] for name, side in sides.items() if name != "duckdb"}
    theirs = {name: duck["details"]["upkeep"] + duck["details"][name] for name in ours if name != "together"}
    figure = Figure((7, 3.2), layout="constrained")
    axes = figure.subplots()
    for offset, system, seconds in ((-0.2, "mnemonic-store", ours), (0.2, "DuckDB", theirs)):
        lengths = [seconds.get(name, duck["seconds"]) or float("nan") for name in ours]
        bars = axes.barh([place + offset for place in range(len(ours))], lengths, 0.4, label=system)
        axes.bar_label(bars, fmt="%.3g", padding=3)
    axes.set_yticks(range(len(ours)), list(ours))
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.set(xlabel="seconds", title=f"{duck['details']['rows']:,} synthetic flows, answered at every stride")
    axes.legend()
    return figure


def _csm(sides: Mapping[str, Any]) -> Figure:
    """How many queries each system finishes within a given time for each."""
    figure = Figure((7, 3.6), layout="constrained")
    axes = figure.subplots()
    for system in ("ours", *MATCHERS):
        runs = [side for name, side in sides.items() if name.endswith(f" {system}") and "/drawn_" not in name]
        if seconds := sorted(side["seconds"] for side in runs if side["status"] == "done"):
            label = "mnemonic-store" if system == "ours" else system
            axes.step(seconds, range(1, len(seconds) + 1), where="post", marker=".", label=label)
    axes.set(xscale="log", xlabel="seconds on the update stream", ylabel="queries finished in that time")
    axes.set_title("Counting matches in labelled simple graphs")
    axes.legend()
    return figure
