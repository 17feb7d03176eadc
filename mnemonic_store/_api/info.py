"""The facts that `Store.info` and `inspect --json` give, from the manifest alone."""

from collections import Counter
from copy import copy
from dataclasses import asdict
from typing import Any

from mnemonic_store._base.units import to_seconds
from mnemonic_store._storage import parameter_lists
from mnemonic_store._storage.log_listing import log_totals
from mnemonic_store._storage.manifest import Definition, Manifest


def describe(manifest: Manifest, format: int, file_size: int, used_size: int) -> dict[str, Any]:
    settings = asdict(manifest.settings)
    del settings["window_has_unit"], settings["ahead_in_this_run"]
    for name in ("window", "memory_window", "max_jump", "max_ahead", "reset_every", "keep_changes"):
        settings[name] = None if settings[name] is None else to_seconds(settings[name])
    log, runs = log_totals(manifest.parts), manifest.parts.get("runs", [])
    run_bytes = [sum(size for stored in run["stored"] for _, size in stored) for run in runs]
    dead_bytes = log.dead_bytes
    dead_bytes += sum(size * (1 - run["live"] / run["edges"]) for run, size in zip(runs, run_bytes, strict=True))
    return {
        "format": format,
        "clock": None if manifest.time is None else manifest.shown(manifest.clock),
        "window": settings.pop("window"),
        "vertices": manifest.vertices,
        "edges": {
            "live": manifest.edges.live,
            "disk": manifest.edges.live - manifest.edges.memory,
            **vars(manifest.edges),
        },
        "slots": {"allocated": manifest.slots_allocated, "recycled": manifest.slots_recycled},
        "bytes": {
            "file": file_size,
            "used": used_size,
            "reclaimable": max(0, file_size - used_size) + int(dead_bytes),
        },
        "queries": {name: _describe_query(manifest, query) for name, query in manifest.queries.items()},
        "events": manifest.events,
        "positions": dict(manifest.positions),
        "changes": {
            "oldest": manifest.changes.start,
            "next": manifest.changes.end,
            "bytes": sum(chunk.size for chunk in manifest.changes.chunks),
        },
        "settings": settings,
        "attributes": dict(manifest.edge_types),
        "log": {"blocks": log.blocks, "bytes": log.bytes, "raw_bytes": log.raw_bytes},
        "runs": [
            {"first_id": run["first_id"], "last_id": run["last_id"], "edges": run["live"], "bytes": size}
            for run, size in zip(runs, run_bytes, strict=True)
        ],
    }


def status(manifest: Manifest, has_writer: bool | None) -> dict[str, Any]:
    """What depends on the machine or on how the input was batched, and not only on the input."""
    work = {name: query.work_seconds for name, query in manifest.queries.items()}
    efforts = {name: Counter(query.effort) for name, query in manifest.queries.items()}
    indexing = {name: min(effort["index_nanoseconds"] / 1e9, work[name]) for name, effort in efforts.items()}
    return {
        "has_writer": has_writer,
        "committed_at": manifest.committed_at,
        "work_seconds": {name: round(seconds, 6) for name, seconds in work.items()},
        "index_seconds": {name: round(seconds, 6) for name, seconds in indexing.items()},
        "search_seconds": {name: round(work[name] - seconds, 6) for name, seconds in indexing.items()},
        "index_edges_visited": {name: effort["index_edges"] for name, effort in efforts.items()},
        "search_edges_visited": {name: effort["search_edges"] for name, effort in efforts.items()},
        "broken_rules": dict(manifest.broken_rules),
    }


def _describe_query(manifest: Manifest, query: Definition) -> dict[str, Any]:
    passing, params = manifest.passing, {name: parameter_lists.shown(v, manifest) for name, v in query.params.items()}
    is_indexed = all(key in passing for keys in query.filters for key in keys)
    candidates = [sum(passing[key] for key in set(keys)) for keys in query.filters] if is_indexed else []
    shown = ("pattern", "semantics", "report", "added", "removed")
    options = {
        option: {part: value[part] for part in ("name", "fingerprint")} if isinstance(value, dict) else copy(value)
        for option, value in query.options.items()
    }
    notes = {
        "state": "suspended" if query.suspension else "running",
        "suspension": query.suspension and {key: query.suspension[key] for key in ("event", "cause")},
        **query.notes,
        "evidence": query.evidence or None,
        "lateness": to_seconds(query.options["lateness"]) if "lateness" in query.options else None,
        "time_limit": query.time_limit and to_seconds(query.time_limit),
    }
    given = {name: value for name, value in notes.items() if value is not None}
    return (
        {name: getattr(query, name) for name in shown} | {"params": params, "candidates": candidates} | options | given
    )
