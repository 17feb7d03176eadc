"""A section's form on disk: its entries, with the words of their records, cut into compressed frames.

A frame is zstd over packed columns: key, neighbour, time, id, then the included columns and the filter mask's words.
The directory finds a key's frames without reading any, and holds a checksum that is verified before zstd sees a frame.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mnemonic_engine.native.intrinsics import bytes_at, copy_bytes, prefetch
from mnemonic_engine.native.jit import inline, kernel, routine
from mnemonic_engine.native.structs import Bytes, Longs, Struct
from mnemonic_engine.primitives.packing import HEADER_BYTES, hash_bytes, mix, pack, unpack
from mnemonic_engine.primitives.sorting import first_at_least
from mnemonic_engine.primitives.zstd import Zstd, compress, decompress

from .records import ID, LOW_HALF, TIME
from .sections import MASK_BIT, MASK_WORD, Section

FRAME_WORDS = 4096  # a decoded frame's size, whatever its width
KEY_COLUMN, ENTRY_COLUMN, RECORD_COLUMNS = range(3)
# A row of the directory. One more row gives the end of the last frame.
FIRST_KEY, FIRST_NEIGHBOUR, LAST_KEY, OFFSET, CHECKSUM, DIRECTORY_WORDS = range(6)
_MOST_BYTES = FRAME_WORDS * (8 + HEADER_BYTES)
_WAYS = 4
_FRAMES_AT_ONCE = 100  # their output stays under the size for which numpy asks for huge pages
_AHEAD = 24


class SectionHeader(NamedTuple):
    """All that is needed to read a section's frames."""

    min_time: int
    max_time: int
    first_id: int
    last_id: int
    entry_count: int
    key_count: int
    width: int
    included_count: int
    routes: Longs
    directory: Longs

    def to_bytes(self) -> bytes:
        head = np.array([*self[:-2], len(self.routes)], np.int64)
        return np.concatenate([head, self.routes.ravel(), self.directory.ravel()]).astype("<i8").tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "SectionHeader":
        words = np.frombuffer(data, "<i8")
        head, routes = words[: len(cls._fields) - 2].tolist(), words[len(cls._fields) - 2]
        tables = np.split(words[len(head) + 1 :], [routes * (MASK_BIT + 1)])
        return cls._make([*head, tables[0].reshape(routes, -1), tables[1].reshape(-1, DIRECTORY_WORDS)])

    def section(self, segments: Longs, segment_bytes: int) -> Section:
        fields = self._asdict()
        return Section(
            included=np.arange(ID + 1, ID + 1 + fields.pop("included_count")),
            route_count=len(self.routes),
            frame_count=len(self.directory) - 1,
            frame_entries=_frame_entries(self.width),
            segments=segments,
            segment_bytes=segment_bytes,
            **fields,
        )


class _Coder(Struct):
    zstd: Zstd
    packed: Bytes
    compressed: Bytes

    def __init__(self) -> None:
        super().__init__(
            zstd=Zstd(), packed=np.empty(_MOST_BYTES, np.uint8), compressed=np.empty(2 * _MOST_BYTES, np.uint8)
        )


class FrameCache(Struct):
    """One thread's decoded frames."""

    coder: _Coder
    frames: Longs
    tags: Longs  # section number << 32 | frame
    set_count: int
    # Pairs of vertices that a section was found to have no edge between. It never changes, so that stays true.
    absent: Longs
    absent_mask: int
    decoded: int
    damaged: int  # the number of a section in which a frame could not be read

    def __init__(self, size: int) -> None:
        pairs = 1 << min(19, (size // 128).bit_length())
        sets = max(1, (size - 16 * pairs) // (8 * FRAME_WORDS * _WAYS))
        frames, tags = np.empty(sets * _WAYS * FRAME_WORDS, np.int64), np.zeros(sets * _WAYS, np.int64)
        super().__init__(coder=_Coder(), frames=frames, tags=tags, set_count=sets)
        self.absent, self.absent_mask = np.zeros(2 * pairs, np.int64), pairs - 1


def _frame_entries(width: int) -> int:
    return FRAME_WORDS // (RECORD_COLUMNS + width)


def encode(
    section: Section, spread: Callable[[Any, Iterable[int]], Iterator[Any]]
) -> tuple[SectionHeader, list[bytes]]:
    """The frames of a section that is in memory. `spread` is a `map` that may use threads."""
    routes = section.routes.copy()
    has_mask = routes[:, MASK_BIT] != 0
    mask_words, places = np.unique(routes[has_mask, MASK_WORD], return_inverse=True)
    words = np.concatenate([[TIME, ID], section.included, mask_words])
    routes[has_mask, MASK_WORD] = len(words) - len(mask_words) + places
    entries = _frame_entries(len(words))
    directory = np.zeros((-(-section.entry_count // entries) + 1, DIRECTORY_WORDS), np.int64)

    def encode_some(first: int) -> bytes:
        count = min(_FRAMES_AT_ONCE, len(directory) - 1 - first)
        output = np.empty(count * (8 * FRAME_WORDS + HEADER_BYTES * len(words) + 512), np.uint8)
        columns = np.empty(FRAME_WORDS, np.int64)
        size = _encode(_Coder(), section, words, len(words), first, count, directory, columns, output, len(output))
        if size < 0:
            raise MemoryError
        return output[:size].tobytes()

    parts = list(spread(encode_some, range(0, len(directory) - 1, _FRAMES_AT_ONCE)))
    directory[:, OFFSET] = np.cumsum(directory[:, OFFSET])
    times, ids = (section.min_time, section.max_time), (section.first_id, section.last_id)
    sizes = section.entry_count, section.key_count, len(words), len(section.included)
    return SectionHeader(*times, *ids, *sizes, routes, directory), parts


@inline
def _fill_columns(section: Section, words: Longs, width: int, first: int, count: int, columns: Longs) -> None:
    records, stride, entries = section.arena.records, section.arena.width, section.entries[first:]
    key = first_at_least(section.starts, 1, 0, section.key_count, first + 1) - 1
    readable = section.entry_count - first
    for index in range(count):
        ahead = records[(entries[min(index + _AHEAD, readable - 1)] & LOW_HALF) * stride :]
        prefetch(ahead)
        prefetch(ahead[words[width - 1] :])  # a record may straddle two lines of the cache
        key += section.starts[key + 1] == first + index
        columns[KEY_COLUMN * count + index] = section.keys[key]
        columns[ENTRY_COLUMN * count + index] = entries[index] >> 32
        record = records[(entries[index] & LOW_HALF) * stride :]
        for column in range(width):
            columns[(RECORD_COLUMNS + column) * count + index] = record[words[column]]


@kernel
def _encode(
    coder: _Coder,
    section: Section,
    words: Longs,
    width: int,
    first_frame: int,
    frames: int,
    directory: Longs,
    columns: Longs,
    output: Bytes,
    capacity: int,
) -> int:
    """Returns the bytes written. Each frame's size goes into the next row's OFFSET, for the caller to add up."""
    entries, written = FRAME_WORDS // (RECORD_COLUMNS + width), 0
    for frame in range(first_frame, first_frame + frames):
        count = min(entries, section.entry_count - frame * entries)
        _fill_columns(section, words, width, frame * entries, count, columns)
        row = directory[frame * DIRECTORY_WORDS :]
        row[FIRST_KEY], row[LAST_KEY], row[FIRST_NEIGHBOUR] = columns[0], columns[count - 1], columns[count]
        size = 0
        for column in range(RECORD_COLUMNS + width):
            size += pack(columns[column * count :], count, coder.packed[size:])
        size = compress(coder.zstd, output[written:], capacity - written, coder.packed, size)
        if size < 0:
            return -1
        row[CHECKSUM], row[DIRECTORY_WORDS + OFFSET] = hash_bytes(output[written:], size), size
        written += size
    return written


@inline
def entries_in(section: Section, frame: int) -> int:
    return min(section.frame_entries, section.entry_count - frame * section.frame_entries)


@routine
def _decode(coder: _Coder, section: Section, frame: int, columns: Longs) -> bool:
    row = section.directory[frame * DIRECTORY_WORDS :]
    size, copied = row[DIRECTORY_WORDS + OFFSET] - row[OFFSET], 0
    if not 0 < size <= 2 * _MOST_BYTES:
        return False
    while copied < size:
        segment, start = divmod(row[OFFSET] + copied, section.segment_bytes)
        source = bytes_at(section.segments[segment] + start)
        copied += copy_bytes(coder.compressed[copied:], source, min(size - copied, section.segment_bytes - start))
    if hash_bytes(coder.compressed, size) != row[CHECKSUM]:
        return False
    size = decompress(coder.zstd, coder.packed, _MOST_BYTES, coder.compressed, size)
    count, read = entries_in(section, frame), 0
    for column in range(RECORD_COLUMNS + section.width):
        taken = unpack(coder.packed[read:], size - read, count, columns[column * count :])
        if taken < 0:
            return False
        read += taken
    entries = columns[ENTRY_COLUMN * count :]
    for index in range(count):
        entries[index] = entries[index] << 32 | index
    return True


@routine
def load_frame(cache: FrameCache, section: Section, frame: int) -> int:
    """The offset of the frame's columns in the cache, valid until the next call; -1 if it is damaged."""
    tag = section.number << 32 | frame
    first = (mix(section.number, 0) + frame & LOW_HALF) % cache.set_count * _WAYS
    for place in range(first, first + _WAYS):
        if cache.tags[place] == tag:
            return place * FRAME_WORDS
    cache.decoded += 1
    place = first + (mix(cache.decoded, 0) >> 8) % _WAYS
    for empty in range(first, first + _WAYS):
        if cache.tags[empty] == 0:
            place = empty
    if not _decode(cache.coder, section, frame, cache.frames[place * FRAME_WORDS :]):
        cache.tags[place], cache.damaged = 0, section.number
        return -1
    cache.tags[place] = tag
    return place * FRAME_WORDS


@inline
def frames_of(section: Section, key: int, neighbour: int) -> tuple[int, int]:
    """The range of frames that may hold a key's entries; all of them, or with `neighbour` >= 0 those for it."""
    directory, count = section.directory, section.frame_count
    first = first_at_least(directory[LAST_KEY:], DIRECTORY_WORDS, 0, count, key)
    if first == count or directory[first * DIRECTORY_WORDS + FIRST_KEY] > key:
        return 0, 0
    end = first + 1
    if directory[first * DIRECTORY_WORDS + LAST_KEY] == key:
        end = first_at_least(directory[FIRST_KEY:], DIRECTORY_WORDS, end, count, key + 1)
    if neighbour >= 0:
        # Every frame after the first starts with this key, so their first neighbours are in order.
        end = first_at_least(directory[FIRST_NEIGHBOUR:], DIRECTORY_WORDS, first + 1, end, neighbour + 1)
        first = first_at_least(directory[FIRST_NEIGHBOUR:], DIRECTORY_WORDS, first + 1, end, neighbour) - 1
    return first, end
