"""Plays the store's part for the tests of the readers: takes chunks, and keeps their rows and source offsets."""

import json
import warnings
from dataclasses import dataclass, field

import mnemonic_store as ms
from mnemonic_store._base.source_record import enter

SECOND = 1_000_000


@dataclass
class Taken:
    rows: list[dict] = field(default_factory=list)  # without what is missing
    vertices: list[dict] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    are_dates: bool = False

    def column(self, name):
        assert self.error is None
        return [row.get(name) for row in self.rows]

    @property
    def ends(self):
        return [(row["src"], row["dst"]) for row in self.rows]


def rows_of(chunk):
    arrays = {name: getattr(chunk, name) for name in ("src", "dst", "label", "src_label", "dst_label")}
    if chunk.label_of_name:
        arrays |= {"src_label": chunk.label_of_name(chunk.src), "dst_label": chunk.label_of_name(chunk.dst)}
    columns = {name: array.to_pylist() for name, array in {**arrays, **chunk.attributes}.items() if array is not None}
    if chunk.time is not None:
        columns["time"] = chunk.time.tolist()
    if chunk.op is not None:
        columns["op"] = [op or None for op in chunk.op.tolist()]
    assert chunk.src.type == chunk.dst.type and chunk.src.null_count == chunk.dst.null_count == 0
    assert {str(array.type) for array in chunk.attributes.values()} <= {"int64", "double", "bool", "string", "null"}
    rows = (zip(columns, values, strict=True) for values in zip(*columns.values(), strict=True))
    return [{name: value for name, value in row if value is not None} for row in rows]


def record_of(source_offsets):
    enter(record := {}, json.loads(json.dumps(source_offsets)))
    return record


def logs_in(source_offsets):
    return [offset for key, offset in source_offsets.items() if key.startswith("file:")]


def take(source, source_offsets=None, limit=None):
    """Updates `source_offsets`. With a `limit`, stops after so many rows, as a run that is killed does."""
    taken, source_offsets = Taken(), {} if source_offsets is None else source_offsets
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ms.StoreWarning)
        chunks = source.chunks(record_of(source_offsets))
        try:
            for chunk in chunks:
                rows = rows_of(chunk)[: None if limit is None else limit - len(taken.rows)]
                taken.rows += rows
                taken.vertices += chunk.vertices.to_pylist() if chunk.vertices else []
                taken.are_dates |= chunk.time_is_date
                source_offsets |= chunk.offsets_after(len(rows)) if chunk.offsets_after else {}
                if len(taken.rows) == limit:
                    break
        except ms.InputError as error:
            taken.error = str(error)
        chunks.close()
    taken.warnings = [str(warning.message) for warning in caught if warning.category is ms.StoreWarning]
    return taken


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
