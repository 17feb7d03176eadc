"""The long lists among the standing queries' parameters. Each is written once, to a blob of its own."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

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
        self._stored = {digest: Blob(*blob) for digest, blob in manifest.parts.get("lists", {}).items()}
        self._point_to_blobs()

    def blobs(self) -> list[Blob]:
        return list(self._stored.values())

    def save(self) -> dict[str, Blob]:
        wanted = {params[name][_DIGEST]: params[name] for params, name in self._places()}
        for digest in self._stored.keys() - wanted.keys():
            self._blobs.free(self._stored.pop(digest))
        for digest in sorted(wanted.keys() - self._stored.keys()):
            self._stored[digest] = self._blobs.write([json.dumps(wanted[digest].read()).encode()])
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
        return json.loads(self._blobs.read(self._stored[digest]))
