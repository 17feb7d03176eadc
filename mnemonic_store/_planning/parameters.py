"""A standing query's parameters in a form that JSON holds, and that parses to the same pattern again."""

import json
from collections.abc import Callable, Iterator, Mapping
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

from .._disk.blobs import Blob, Blobs
from .._patterns import parse
from .._patterns.constants import from_parameter
from .._patterns.tree import Constants, Literal, Pattern, Seconds, Value

if TYPE_CHECKING:
    from .._ledger import Ledger

_LONG = 100  # items
_DIGEST = "digest"


class _LongList(dict[str, str]):
    """To JSON it is only a digest, so that the manifest, which every commit writes, stays small."""

    def __init__(self, digest: str, read: Callable[[], list[Any]]) -> None:
        super().__init__({_DIGEST: digest})
        self.read = read


class LongLists:
    """The long lists among the standing queries' parameters. Each is written once, to a blob of its own."""

    def __init__(self, blobs: Blobs, ledger: "Ledger") -> None:
        self._blobs, self._ledger = blobs, ledger
        self._stored = {digest: Blob(*blob) for digest, blob in ledger.parts.get("lists", {}).items()}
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
        for query in self._ledger.queries.values():
            for name, value in query.params.items():
                if isinstance(value, dict) and _DIGEST in value:
                    yield query.params, name

    def _point_to_blobs(self) -> None:
        for params, name in self._places():
            digest = params[name][_DIGEST]
            params[name] = _LongList(digest, partial(self._read, digest))

    def _read(self, digest: str) -> list[Any]:
        return json.loads(self._blobs.read(self._stored[digest]))


class _Recording(Mapping[str, object]):
    """Notes which parameters a pattern uses, and lets one that is an iterator be read twice."""

    def __init__(self, given: Mapping[str, object]) -> None:
        self._given = given
        self.used: dict[str, object] = {}

    def __getitem__(self, name: str) -> object:
        value = self.used.get(name, self._given[name])
        self.used[name] = list(value) if isinstance(value, Iterator) else value
        return self.used[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._given)

    def __len__(self) -> int:
        return len(self._given)


def parse_for_keeping(text: str, params: Mapping[str, object] | None) -> tuple[Pattern, dict[str, Any]]:
    if not isinstance(params, Mapping):
        return parse(text, params), {}
    recording = _Recording(params)
    pattern = parse(text, recording)
    return pattern, {name: _saved(from_parameter(value, 0)) for name, value in sorted(recording.used.items())}


def parse_kept(text: str, saved: Mapping[str, Any]) -> Pattern:
    """A long list is read from the store, whose graph must be loaded and in view."""
    return parse(text, {name: _restored(value) for name, value in saved.items()})


def _saved(constant: Literal | Seconds | Constants) -> Any:
    if not isinstance(constant, Constants):
        return _saved_item(constant.value if isinstance(constant, Literal) else constant)
    items = list(map(_saved_item, constant.items))
    return _LongList(constant.digest, lambda: items) if len(items) > _LONG else items


def _saved_item(item: Value | Seconds) -> Any:
    return {"micros": item.micros} if isinstance(item, Seconds) else item


def _restored(value: Any) -> object:
    if isinstance(value, _LongList):
        value = value.read()
    if isinstance(value, list):
        return [_restored(item) if isinstance(item, dict) else item for item in value]
    return timedelta(microseconds=value["micros"]) if isinstance(value, dict) else value
