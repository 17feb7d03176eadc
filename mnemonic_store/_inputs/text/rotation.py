"""The names that logs get when they are rotated, and the order in which they were written."""

import os
import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zst|zstd)$")
_DATE = r"(?P<date>\d{4}-?\d\d-?\d\d[-\d_.:TZ]*|\d\d[:_-]\d\d[:_-]\d\d-\d\d[:_-]\d\d[:_-]\d\d)"
_NUMBER = r"(?P<number>0|[1-9]\d{0,2}|old)"  # .001 and its like are the pieces of one file, in rising order
_FORMS = [
    re.compile(rf"(?P<stem>.+?)[-._]{_DATE}(?P<extension>\.[^\W\d]\w*)?"),  # fw.log-20240501, fw-2024-05-01.log
    re.compile(rf"(?P<stem>.+)\.{_NUMBER}(?P<extension>\.log)?"),  # fw.log.1, fw.1.log
]


class Rotation(NamedTuple):
    live: str  # the path at which it was written
    is_numbered: bool
    order: tuple[object, ...]  # the oldest is the least


def natural(name: str) -> list[str | int]:
    """As a key for sorting: day-2 comes before day-10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", name))]


@lru_cache(maxsize=1 << 16)  # a followed directory is listed again and again
def rotation_of(path: str) -> Rotation | None:
    """What the file is if its name is the result of a rotation."""
    name = path.rpartition(os.sep)[2]
    directory, plain = path.removesuffix(name), _COMPRESSED.sub("", name)
    if not (found := next(filter(None, (form.fullmatch(plain) for form in _FORMS)), None)):
        return None
    live, parts = directory + found["stem"] + (found["extension"] or ""), found.groupdict()
    if number := parts.get("number"):
        return Rotation(live, True, (1, -int(number.replace("old", "1")), len(name)))
    return Rotation(live, False, (0, natural(parts["date"]), len(name)))


def oldest_first(paths: Collection[str]) -> list[str]:
    """Each log's rotations and then the log, where the first of them stood. All else keeps its place."""
    listed, logs = set(paths), dict[object, list[tuple[tuple[object, ...], str]]]()
    rotations = {
        path: rotation for path in paths if (rotation := rotation_of(path)) and _is_meant(path, rotation, listed)
    }
    live = {rotation.live for rotation in rotations.values()}
    for place, path in enumerate(paths):
        log, _, order = rotations.get(path) or (path if path in live else place, False, (2,))
        logs.setdefault(log, []).append((order, path))
    return [path for log in logs.values() for _, path in sorted(log)]


def _is_meant(path: str, rotation: Rotation, listed: Collection[str]) -> bool:
    """Without their log, dated files are in order already, and part.1 and part.2 are no rotations."""
    is_like_a_log = path.startswith(rotation.live) and re.search(r"(\.\w+|log)$", rotation.live)
    return rotation.live in listed or (rotation.is_numbered and bool(is_like_a_log))
