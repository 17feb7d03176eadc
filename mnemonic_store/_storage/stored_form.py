"""The manifest as JSON. These keys are the format, which docs/format.md describes: classes may change, and they not.

A key that is missing has its default, and one that is unknown is passed over. A change that an older release could
misread needs a new format number, and a migration to it.
"""

from collections.abc import Callable
from typing import Any

from .kv.blobs import FORMAT
from .manifest import Counters, Definition, Manifest, Settings

Stored = dict[str, Any]

# By format: turns its manifest into that of the next.
MIGRATIONS: dict[int, Callable[[Stored], Stored]] = {}

# The keys of each object. Where the class has another name for one, that follows a colon.
_KEYS = {
    Settings: "window memory_window memory batch_size threads max_jump reset_every",
    Counters: "inserted expired deleted late missed_deletions spilled memory",
    Definition: "pattern params semantics report count limit extras:options filters added removed has_seen_input "
    "state blobs",
    Manifest: "events next_id clock floor:horizon memory_from last_reset times_are_dates times_are_whole "
    "names_are_integers vertices vertices_after_sweep:vertices_after_collection slots_allocated slots_recycled "
    "edge_types vertex_types bookmarks:source_offsets parts",
}
_FIELDS = {kind: {key.split(":")[0]: key.split(":")[-1] for key in keys.split()} for kind, keys in _KEYS.items()}


def encode(manifest: Manifest) -> Stored:
    return _stored(manifest) | {
        "settings": _stored(manifest.settings),
        "edges": _stored(manifest.edges),
        "queries": {name: _stored(query) for name, query in manifest.queries.items()},
        "passing": manifest.passing,
        "notes": {"outputs": manifest.sink_offsets},
    }


def decode(stored: Stored, format: int) -> Manifest:
    for older in range(format, FORMAT):
        stored = MIGRATIONS[older](stored)
    return Manifest(
        settings=Settings(**_fields(Settings, stored["settings"])),
        edges=Counters(**_fields(Counters, stored["edges"])),
        queries={name: Definition(**_fields(Definition, query)) for name, query in stored["queries"].items()},
        passing={int(key): count for key, count in stored["passing"].items()},
        sink_offsets=stored["notes"].get("outputs", []),
        **_fields(Manifest, stored),
    )


def _stored(record: object) -> Stored:
    return {key: getattr(record, field) for key, field in _FIELDS[type(record)].items()}


def _fields(kind: type, stored: Stored) -> dict[str, Any]:
    return {field: stored[key] for key, field in _FIELDS[kind].items() if key in stored}
