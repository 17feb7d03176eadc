"""Runs experiments, each against its peers or its baseline, and checks that their counts agree."""

import argparse
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from . import experiments
from .lab import Lab, Options
from .workloads import SHARED, STRIDE


def parse(arguments: list[str]) -> tuple[list[str], Options]:
    summaries = {name: import_module(f"bench.experiments.{name}").__doc__ or "" for name in experiments.NAMES}
    summaries["plot"] = "Draws the latest results of csm and versus_duckdb."
    parser = argparse.ArgumentParser(
        "python -m bench",
        description=__doc__,
        epilog="\n".join(f"{name:16}{summary.splitlines()[0]}" for name, summary in summaries.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("names", nargs="+", choices=list(summaries), metavar="EXPERIMENT")
    add("--scale", type=float, default=1, help="multiplies each experiment's own number of rows")
    add("--rows", type=lambda text: int(float(text)), help="replaces it")
    add("--limit", type=float, metavar="SECONDS", help="for each measured side, ours or a peer's")
    add("--samples", type=int, help="queries a shape (paper, alone), snapshots (recompute) or repeated runs")
    add("--only", action="append", default=[], metavar="GLOB", help="take only these queries")
    add("--skip", action="append", default=[], metavar="GLOB", help="leave out these queries or sides")
    add("--stride", type=int, default=STRIDE, metavar="SECONDS", help="default: %(default)s")
    add("--seed", type=int, default=1)
    add("--own-data", action="store_true", help="use `generate`'s stream even where ../shared exists")
    add("--inline", action="store_true", help="run sides in this process, for a profiler: no limits, no peak memory")
    add("--folder", type=Path, default=Path(tempfile.gettempdir(), "mnemonic-bench"), help="default: %(default)s")
    add = parser.add_argument_group("for alone").add_argument
    add("--queries", type=Path, metavar="DIR", help=".cypher and .graph files; by default, some are drawn")
    add("--initial", type=Path, metavar="FILE", help="the graph from which each query starts")
    add("--updates", type=Path, metavar="FILE", help="the stream that is timed")
    for flag in ("--format", "--semantics", "--window", "--memory-window"):
        add(flag, help="as for `mnemonic-store run`")
    add("--batch-size", type=int, metavar="N", help="likewise")
    settings = vars(parser.parse_args(arguments))
    settings["own_data"] |= not SHARED.is_dir()
    return settings.pop("names"), Options(**settings)


def main(arguments: list[str]) -> int:
    names, options = parse(arguments)
    faults = []
    for name in names:
        if name == "plot":
            import_module("bench.plot").draw(options.folder / "results")
            continue
        with Lab(name, options) as lab:
            import_module(f"bench.experiments.{name}").run(lab)
        faults += [f"{name}: {fault}" for fault in lab.faults]
    for fault in faults:
        print(f"FAULT {fault}", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
