"""The long lists among the standing queries' parameters. Each is written once, to a blob of its own."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from mnemonic_store._base.units import to_seconds

from .kv.blobs import Blob, Blobs
from .manifest import Manifest

_DIGEST = "digest"


class LongList(dict[str, str]):
    """To JSON it is only a digest, so that the manifest, which every commit writes, stays small."""

    def __init__(self, digest: str, read: Callable[[], list[Any]]) -> None:
        super().__init__({_DIGEST: digest})
        self.read = read


class LongLists:
    def __init__(self, blobs: Blobs, manifest: Manifest) -> None:
        self._blobs, self._manifest = blobs, manifest
        self._stored: dict[str, list[int]] = dict(manifest.parts.get("lists", {}))  # a blob, and how many items it has
        self._point_to_blobs()

    def blobs(self) -> list[Blob]:
        return list(map(self._blob, self._stored))

    def save(self) -> dict[str, list[int]]:
        wanted = {params[name][_DIGEST]: params[name] for params, name in self._places()}
        for digest in self._stored.keys() - wanted.keys():
            self._blobs.free(self._blob(digest))
            del self._stored[digest]
        for digest in sorted(wanted.keys() - self._stored.keys()):
            items = wanted[digest].read()
            self._stored[digest] = [*self._blobs.write([json.dumps(items).encode()]), len(items)]
        self._point_to_blobs()
        return dict(self._stored)

    def _places(self) -> Iterator[tuple[dict[str, Any], str]]:
        for query in self._manifest.queries.values():
            for name, value in query.params.items():
                if isinstance(value, dict) and _DIGEST in value:
                    yield query.params, name

    def _point_to_blobs(self) -> None:
        for params, name in self._places():
            digest = params[name][_DIGEST]
            params[name] = LongList(digest, partial(self._read, digest))

    def _read(self, digest: str) -> list[Any]:
        return json.loads(self._blobs.read(self._blob(digest)))

    def _blob(self, digest: str) -> Blob:
        return Blob(*self._stored[digest][:2])


def shown(value: Any, manifest: Manifest) -> Any:
    """A parameter as `inspect` gives it: a long list only by its digest and size, and a duration in seconds."""
    match value:
        case {"digest": digest}:
            stored = manifest.parts.get("lists", {}).get(digest, [])
            return {_DIGEST: digest, "items": next(iter(stored[2:]), None)}  # format 1 did not count them
        case {"micros": micros}:
            return to_seconds(micros)
        case {"untyped": text}:
            return text
    return [shown(item, manifest) for item in value] if isinstance(value, list) else value
