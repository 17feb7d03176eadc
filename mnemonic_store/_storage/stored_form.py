"""The manifest as JSON. These keys are the format, which docs/format.md describes.

A key that is missing has its default, and one that is unknown is passed over. A change that an older release could
misread needs a new format number, and a migration to it.
"""

from collections.abc import Callable
from typing import Any

from .btree import Root
from .kv.blobs import FORMAT
from .manifest import Counters, Definition, KeptChanges, Manifest, OpenRun, SavedChunk, Settings

Stored = dict[str, Any]


def _from_format_1(stored: Stored) -> Stored:
    for old, new in {
        "floor": "horizon",
        "bookmarks": "source_offsets",
        "vertices_after_sweep": "vertices_after_collection",
    }.items():
        stored[new] = stored.pop(old)
    for query in stored["queries"].values():
        query.update(options=query.pop("extras"), is_from_format_1=True)
    return stored | {"sink_offsets": stored.pop("notes").get("outputs", [])}


# By format: turns its manifest into that of the next.
MIGRATIONS: dict[int, Callable[[Stored], Stored]] = {1: _from_format_1}

_KEYS = {
    Settings: "window window_has_unit memory_window memory batch_size threads max_jump max_ahead late reset_every "
    "keep_changes",
    Counters: "inserted expired deleted late missed_deletions spilled memory",
    Definition: "pattern params semantics report count limit options filters added removed has_seen_input "
    "evidence is_from_format_1 state blobs time_limit title severity directory suspension work_seconds effort lists",
    Manifest: "broken_rules committed_at "
    "events next_id clock horizon memory_from last_reset times_are_dates times_are_whole lacks_times "
    "names_are_integers vertices vertices_after_collection slots_allocated slots_recycled edge_types vertex_types "
    "earlier_horizon rewound_to positions source_offsets sink_offsets parts",
}


def encode(manifest: Manifest) -> Stored:
    return _stored(manifest) | {
        "settings": _stored(manifest.settings),
        "edges": _stored(manifest.edges),
        "queries": {name: _stored(query) for name, query in manifest.queries.items()},
        "passing": manifest.passing,
        "open_run": manifest.open_run,
        "changes": manifest.changes,
        "source_record": manifest.source_record,
    }


def decode(stored: Stored, format: int) -> Manifest:
    for older in range(format, FORMAT):
        stored = MIGRATIONS[older](stored)
    end, is_on, chunks, origins = stored.get("changes", KeptChanges())
    return Manifest(
        settings=Settings(**_fields(Settings, stored["settings"])),
        edges=Counters(**_fields(Counters, stored["edges"])),
        queries={name: Definition(**_fields(Definition, query)) for name, query in stored["queries"].items()},
        passing={int(key): count for key, count in stored["passing"].items()},
        open_run=OpenRun(*run) if (run := stored.get("open_run")) else None,
        source_record=Root(*root) if (root := stored.get("source_record")) else None,
        changes=KeptChanges(end, is_on, tuple(SavedChunk(*chunk) for chunk in chunks), tuple(map(tuple, origins))),
        **_fields(Manifest, stored),
    )


def _stored(record: object) -> Stored:
    return {key: getattr(record, key) for key in _KEYS[type(record)].split()}


def _fields(kind: type, stored: Stored) -> dict[str, Any]:
    return {key: stored[key] for key in _KEYS[kind].split() if key in stored}
