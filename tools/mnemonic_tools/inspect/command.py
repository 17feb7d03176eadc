"""`inspect`: what a store holds. It reads no edges unless asked for a vertex, and imports nothing heavy."""

import json
import time
from collections.abc import Callable, Iterator
from typing import Annotated, Any

from typer import Option

import mnemonic_store as ms
from mnemonic_store._base.units import SECOND, format_duration, format_size, parse_time, to_datetime
from mnemonic_tools.common.options import StorePath
from mnemonic_tools.common.terminal import counted, print_table, printable

Facts = dict[str, Any]

_LONGEST_LIST = 80  # characters
_LISTED = 20  # runs and inputs; `--json` has them all


def inspect(
    store: StorePath,
    as_json: Annotated[bool, Option("--json", help="Print everything, as JSON.")] = False,
    vertex: Annotated[str | None, Option(metavar="NAME", help="Show this vertex's edges and their index rows.")] = None,
    prometheus: Annotated[bool, Option("--prometheus", help="Print the status as Prometheus metrics.")] = False,
) -> None:
    """Show a store's status, window, tiers, queries and inputs, even while it is being written."""
    from mnemonic_store._api.control import Control

    if prometheus:
        if as_json or vertex is not None:
            raise ms.UsageError("--prometheus goes with neither --json nor --vertex: give one of them")
        from .metrics import metrics_of

        with ms.open(store, readonly=True) as opened:
            print(metrics_of(store.resolve().name, info := opened.info(inputs=0), _clock_lag(info)), end="")
        return
    with ms.open(store, readonly=True) as opened:
        facts = opened.info(inputs=None) if vertex is None else Control.of(opened).describe_vertex(vertex)
    if as_json:
        print(json.dumps(facts, indent=2))
    elif vertex is None:
        print_table([("store", f"{store} (format {facts['format']})"), *_overview(facts)])
        heading = ("query", "semantics", "report", "state", "work", "added", "removed", "candidates")
        _print_section(heading, _queries(facts))
        _print_section(("query", "index time", "edges visited", "search time", "edges visited"), _efforts(facts))
        _print_section(("query", "parameter", "value"), _parameters(facts))
        _print_section(("query", "trouble"), _troubles(facts))
        _print_section(("run", "first id", "last id", "edges", "size"), _runs(facts), _LISTED)
        _print_section(("input", "rows", "size"), _inputs(facts), _LISTED)
    else:
        _print_vertex(facts)


def _overview(info: Facts) -> Iterator[tuple[str, str]]:
    edges, slots, sizes, log, settings = (info[key] for key in ("edges", "slots", "bytes", "log", "settings"))
    yield "writer", {True: "running", False: "none", None: "unknown"}[info["status"]["has_writer"]]
    if (committed := info["status"]["committed_at"]) is not None:
        yield (
            "last commit",
            f"{to_datetime(int(committed) * SECOND).isoformat()}, {_roughly(time.time() - committed)} ago",
        )
    if (lag := _clock_lag(info)) is None:
        yield "clock", "none yet"
    else:
        yield "clock", f"{info['clock']}, {_roughly(abs(lag))} {'ahead of' if lag < 0 else 'behind'} the machine's"
    yield "window", f"{_duration(info['window'])}; memory window {_duration(settings['memory_window'])}"
    yield "settings", ", ".join(_settings(settings))
    yield "vertices", f"{info['vertices']:,}"
    yield "live edges", f"{edges['live']:,}: {edges['memory']:,} in memory, {edges['disk']:,} on disk"
    counts = [f"{edges[name]:,} {name}" for name in ("inserted", "expired", "deleted", "late", "spilled")]
    missed = [counted(edges["missed_deletions"], "missed deletion")] if edges["missed_deletions"] else []
    yield "in all", ", ".join(counts + missed)
    yield "attributes", ", ".join(f"{name} ({kind})" for name, kind in info["attributes"].items()) or "none"
    yield "slots", f"{slots['allocated']:,} allocated, {slots['recycled']:,} recycled"
    packing = f", compressed from {format_size(log['raw_bytes'])}" if log["blocks"] else ""
    yield "log", f"{counted(log['blocks'], 'block')}, {format_size(log['bytes'])}{packing}"
    file, used, reclaimable = (format_size(sizes[key]) for key in ("file", "used", "reclaimable"))
    yield "file", f"{file}, of which {used} used; compact would free about {reclaimable}"


def _settings(settings: Facts) -> Iterator[str]:
    formats: dict[str, Callable[[Any], str]] = {
        "memory": format_size,
        "batch_size": str,
        "threads": str,
        "max_jump": _duration,
        "max_ahead": _duration,
        "late": str,
        "reset_every": _duration,
    }
    for name, as_text in formats.items():
        if settings[name] is not None:
            yield f"{name.replace('_', ' ')} {as_text(settings[name])}"


def _parameters(info: Facts) -> Iterator[tuple[str, ...]]:
    for name, query in info["queries"].items():
        for parameter, value in query["params"].items():
            text = json.dumps(value, ensure_ascii=False)
            if isinstance(value, dict) or (isinstance(value, list) and len(text) > _LONGEST_LIST):
                size = value["items"] if isinstance(value, dict) else len(value)
                text = "a long list" if size is None else f"a list of {size:,}"
            yield name, printable(parameter), printable(text)


def _queries(info: Facts) -> Iterator[tuple[str, ...]]:
    for name, query in info["queries"].items():
        candidates = " / ".join(f"{number:,}" for number in query["candidates"])
        options = ["unique"] * bool(query.get("unique"))
        options += [f"{kind} {query[kind]['name']}" for kind in ("edge_matcher", "enumerator") if kind in query]
        semantics = ", ".join([query["semantics"], *options])
        state = query["state"], f"{info['status']['work_seconds'][name]:,.1f} s"
        yield name, semantics, query["report"], *state, f"{query['added']:,}", f"{query['removed']:,}", candidates


def _efforts(info: Facts) -> Iterator[tuple[str, ...]]:
    status = info["status"]
    for name in info["queries"]:
        index, search = (
            (f"{status[f'{part}_seconds'][name]:,.3f} s", f"{status[f'{part}_edges_visited'][name]:,}")
            for part in ("index", "search")
        )
        yield name, *index, *search


def _troubles(info: Facts) -> Iterator[tuple[str, ...]]:
    for name, query in info["queries"].items():
        if suspension := query.get("suspension"):
            yield name, f"suspended at event {suspension['event']:,}: {suspension['cause']}"
    for name, fault in info["status"]["broken_rules"].items():
        yield name, f"its file is broken: {fault.splitlines()[0]}"


def _clock_lag(info: Facts) -> float | None:
    """Seconds by which the store's clock is behind the machine's."""
    return None if info["clock"] is None else time.time() - parse_time(info["clock"], "the clock") / SECOND


def _roughly(seconds: float) -> str:
    size, unit = next(
        (pair for pair in ((86_400, "day"), (3600, "hour"), (60, "minute")) if seconds >= 2 * pair[0]), (1, "second")
    )
    return counted(int(max(seconds, 0) // size), unit)


def _runs(info: Facts) -> Iterator[tuple[str, ...]]:
    for number, run in enumerate(info["runs"], start=1):
        yield str(number), *(f"{run[key]:,}" for key in ("first_id", "last_id", "edges")), format_size(run["bytes"])


def _inputs(info: Facts) -> Iterator[tuple[str, ...]]:
    for offset in info["inputs"].values():
        yield offset["name"], f"{offset['rows']:,}", format_size(offset["bytes"])


def _print_section(heading: tuple[str, ...], rows: Iterator[tuple[str, ...]], most: int | None = None) -> None:
    if listed := list(rows):
        print()
        print_table([heading, *listed[-(most or len(listed)) :]])
        if most and len(listed) > most:
            print(f"and {len(listed) - most:,} earlier: --json lists them all")


def _print_vertex(vertex: Facts) -> None:
    degrees = f"{vertex['out_degree']:,} out, {vertex['in_degree']:,} in"
    label = [] if vertex["label"] is None else [("label", vertex["label"])]
    print_table([("vertex", vertex["name"]), *label, *vertex["attributes"].items(), ("live edges", degrees)])
    _print_section(("direction", "neighbour", "id", "time", "label", "tier", "fits"), map(_edge_row, vertex["edges"]))
    if (unlisted := vertex["out_degree"] + vertex["in_degree"] - len(vertex["edges"])) > 0:
        print(f"and {unlisted:,} more")


def _edge_row(edge: Facts) -> tuple[str, ...]:
    fits = "; ".join(f"{query}: {', '.join(names)}" for query, names in edge["rows"].items() if names)
    fields = [edge[key] for key in ("direction", "neighbour", "id", "time", "label", "tier")]
    return *("" if field is None else printable(field) for field in fields), fits


def _duration(seconds: float | None) -> str:
    return "none" if seconds is None else format_duration(round(seconds * SECOND))
