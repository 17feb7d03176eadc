"""Lists the log's blocks for a commit, which writes anew only the entries near those that have changed.

The manifest lists the newest blocks and those that are changing. The others are listed in volumes, which are blobs.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

from .kv.blobs import Blob, Blobs
from .manifest import SavedBlock

if TYPE_CHECKING:
    from .blocks import Block

VOLUME_BLOCKS = 32
NEWEST_BLOCKS = 12  # small ones among them are soon joined
_IN_ORDER = attrgetter("first_id")


class Totals(NamedTuple):
    blocks: int
    bytes: int
    raw_bytes: int
    dead_bytes: float

    @classmethod
    def of(cls, blocks: Sequence[SavedBlock]) -> "Totals":
        dead = sum(block.size * (1 - block.live / block.rows) for block in blocks)
        return cls(len(blocks), sum(block.size for block in blocks), sum(block.raw_bytes for block in blocks), dead)


def log_totals(parts: Mapping[str, Any]) -> Totals:
    """From the manifest alone."""
    loose = Totals.of([SavedBlock(*block) for block in parts.get("log", [])])
    return Totals._make(map(sum, zip(loose, *(totals for _, totals in parts.get("log_volumes", [])), strict=True)))


class LogListing:
    def __init__(self, blobs: Blobs, parts: Mapping[str, Any], restored: Callable[[SavedBlock], "Block"]) -> None:
        self._blobs, self._changed = blobs, set["Block"]()
        self._loose = {restored(SavedBlock(*block)) for block in parts.get("log", [])}
        self._volumes: dict[Blob, tuple[list[Block], Totals]] = {}
        self._volume_of: dict[Block, Blob] = {}
        self._outdated: list[Blob] = []
        for place, totals in parts.get("log_volumes", []):
            blocks = [restored(SavedBlock(*block)) for block in json.loads(blobs.read(Blob(*place)))]
            self._note_volume(Blob(*place), blocks, Totals(*totals))

    def blocks(self) -> list["Block"]:
        return sorted([*self._loose, *self._volume_of], key=_IN_ORDER)

    def blobs(self) -> list[Blob]:
        return [*self._volumes, *self._outdated]

    def touch(self, block: "Block") -> None:
        """Its counts have changed."""
        self._changed.add(block)
        if volume := self._volume_of.get(block):
            self._outdated.append(volume)
            for other in self._volumes.pop(volume)[0]:
                self._loose.add(other)
                del self._volume_of[other]

    def replace(self, gone: Iterable["Block"], new: Iterable["Block"]) -> None:
        for block in gone:
            self.touch(block)
            self._loose.remove(block)
            self._changed.remove(block)
        self._loose.update(new)

    def save(self) -> dict[str, Any]:
        for volume in self._outdated:
            self._blobs.free(volume)
        settled = sorted(self._loose - self._changed, key=_IN_ORDER)[:-NEWEST_BLOCKS]
        for end in range(VOLUME_BLOCKS, len(settled) + 1, VOLUME_BLOCKS):
            blocks = settled[end - VOLUME_BLOCKS : end]
            saved = [block.saved() for block in blocks]
            self._note_volume(self._blobs.write([json.dumps(saved).encode()]), blocks, Totals.of(saved))
        self._outdated, self._changed = [], set()
        return {
            "log": [block.saved() for block in sorted(self._loose, key=_IN_ORDER)],
            "log_volumes": [(volume, totals) for volume, (_, totals) in self._volumes.items()],
        }

    def _note_volume(self, volume: Blob, blocks: list["Block"], totals: Totals) -> None:
        self._volumes[volume] = blocks, totals
        self._volume_of |= dict.fromkeys(blocks, volume)
        self._loose.difference_update(blocks)
