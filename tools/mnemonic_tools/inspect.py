"""`inspect`: what a store holds. It reads no edges unless asked for a vertex, and imports nothing heavy."""

import json
from collections.abc import Callable, Iterator
from typing import Annotated, Any

from typer import Option

import mnemonic_store as ms
from mnemonic_store._base.units import SECOND, format_duration, format_size

from .common.options import StorePath
from .common.terminal import counted, print_table, printable

Facts = dict[str, Any]

_LISTED = 20  # runs and inputs; `--json` has them all


def inspect(
    store: StorePath,
    as_json: Annotated[bool, Option("--json", help="Print everything, as JSON.")] = False,
    vertex: Annotated[str | None, Option(metavar="NAME", help="Show this vertex's edges and their index rows.")] = None,
) -> None:
    """Show a store's window, tiers, queries and inputs, even while it is being written."""
    from mnemonic_store._api.control import Control

    with ms.open(store, readonly=True) as opened:
        facts = opened.info(inputs=None) if vertex is None else Control.of(opened).describe_vertex(vertex)
    if as_json:
        print(json.dumps(facts, indent=2))
    elif vertex is None:
        print_table([("store", f"{store} (format {facts['format']})"), *_overview(facts)])
        _print_section(("query", "semantics", "report", "added", "removed", "candidates"), _queries(facts))
        _print_section(("run", "first id", "last id", "edges", "size"), _runs(facts), _LISTED)
        _print_section(("input", "rows", "size"), _inputs(facts), _LISTED)
    else:
        _print_vertex(facts)


def _overview(info: Facts) -> Iterator[tuple[str, str]]:
    edges, slots, sizes, log, settings = (info[key] for key in ("edges", "slots", "bytes", "log", "settings"))
    yield "clock", "none yet" if info["clock"] is None else info["clock"]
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


def _queries(info: Facts) -> Iterator[tuple[str, ...]]:
    for name, query in info["queries"].items():
        candidates = " / ".join(f"{number:,}" for number in query["candidates"])
        options = ["unique"] * bool(query.get("unique"))
        options += [f"{kind} {query[kind]['name']}" for kind in ("edge_matcher", "enumerator") if kind in query]
        semantics = ", ".join([query["semantics"], *options])
        yield name, semantics, query["report"], f"{query['added']:,}", f"{query['removed']:,}", candidates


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
