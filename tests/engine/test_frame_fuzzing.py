"""No bytes make the decoders of frames and columns read or write out of bounds, or take damage for data."""

import ctypes
import mmap

import numpy as np
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from mnemonic_engine.index import frames
from mnemonic_engine.index.frames import FrameCache, SectionHeader, encode, load_frame
from mnemonic_engine.index.records import ENDS, FILTER_MASK, ID, TIME, RecordLayout
from mnemonic_engine.index.sections import Arena, Section, build_sections
from mnemonic_engine.native.jit import kernel
from mnemonic_engine.native.structs import Bytes
from mnemonic_engine.primitives.packing import HEADER_BYTES, hash_bytes, pack_column, unpack_column

fuzz = settings(max_examples=100, deadline=None, derandomize=True)
EDITS = st.lists(st.tuples(st.integers(0, 400), st.integers(0, 40), st.binary(max_size=20)), min_size=1, max_size=3)
WORDS = st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(-3, 3).map(lambda n: n * 10**6), max_size=40)
_mprotect = ctypes.CDLL(None).mprotect
_mprotect.argtypes = ctypes.c_size_t, ctypes.c_size_t, ctypes.c_int


@kernel
def load_first(cache: FrameCache, section: Section) -> int:
    return load_frame(cache, section, 0)


@kernel
def checksum_of(data: Bytes, size: int) -> int:
    return hash_bytes(data, size)


def fenced(data, dtype=np.uint8):
    """A copy that ends where a forbidden page begins, so that one step beyond it kills the process."""
    size = -(-len(data) // mmap.PAGESIZE) * mmap.PAGESIZE
    memory = np.frombuffer(mmap.mmap(-1, size + mmap.PAGESIZE), np.uint8)
    assert _mprotect(memory.ctypes.data + size, mmap.PAGESIZE, 0) == 0
    memory[size - len(data) : size] = np.frombuffer(data, np.uint8)
    return memory[size - len(data) : size].view(dtype)


def edited(data, edits):
    for start, removed, inserted in edits:
        start %= len(data) + 1
        data = data[:start] + inserted + data[start + removed :]
    return data


@pytest.fixture(scope="module")
def sound():
    """A section of one frame."""
    records, numbers = np.zeros((20, FILTER_MASK), np.int64), np.arange(20)
    records[:, ID], records[:, TIME], records[:, ENDS] = numbers, numbers**3, numbers % 5 << 32 | numbers % 7
    arena = Arena(records=records, width=FILTER_MASK)
    (section,) = build_sections(arena, numbers.astype(np.int32), RecordLayout([], [], FILTER_MASK), [], 7, base=True)
    shape, parts = encode(section, map)
    return shape, b"".join(parts)


def decoded(shape, frame, *, is_resealed):
    """The frame's words, or None if it is refused."""
    stored, directory = fenced(frame), shape.directory.copy()
    directory[1, frames.OFFSET] = len(frame)
    if is_resealed:
        directory[0, frames.CHECKSUM] = checksum_of(stored, len(stored))
    shape = SectionHeader.from_bytes(shape._replace(directory=directory).to_bytes())
    cache, words = FrameCache(0), shape.entry_count * (frames.RECORD_COLUMNS + shape.width)
    cache.frames, cache.coder.packed = fenced(bytes(8 * words), np.int64), fenced(cache.coder.packed.tobytes())
    cache.tags[:-3], cache.tags[-3:] = 0, -1  # so that the frame goes to the start of the cache
    place = load_first(cache, shape.section(np.array([stored.ctypes.data]), max(1, len(frame))))
    assert (place < 0) == bool(cache.damaged)
    return None if place < 0 else cache.frames.tolist()


def test_a_sound_frame_is_decoded(sound):
    words = decoded(*sound, is_resealed=False)
    assert {number**3 for number in range(20)} <= set(words)
    assert decoded(*sound, is_resealed=True) == words


@fuzz
@given(edits=EDITS)
def test_any_change_to_a_frame_is_refused(sound, edits):
    shape, frame = sound
    assert (decoded(shape, edited(frame, edits), is_resealed=False) is None) == (edited(frame, edits) != frame)


@fuzz
@given(edits=EDITS, is_inside=st.booleans())
def test_nonsense_with_the_right_checksum_stays_in_bounds(sound, edits, is_inside):
    shape, frame = sound
    frame = zstandard.compress(edited(zstandard.decompress(frame), edits)) if is_inside else edited(frame, edits)
    if decoded(shape, frame, is_resealed=True) is not None:
        assert len(zstandard.decompress(frame, 1 << 20)) >= HEADER_BYTES * (frames.RECORD_COLUMNS + shape.width)


def test_a_frame_that_swells_is_refused(sound):
    assert decoded(sound[0], zstandard.compress(bytes(10_000_000)), is_resealed=True) is None


@fuzz
@given(words=WORDS, edits=EDITS)
def test_a_column_comes_back_whole_and_a_damaged_one_stays_in_bounds(words, edits):
    packed, values = fenced(bytes(HEADER_BYTES + 8 * len(words))), fenced(bytes(8 * len(words)), np.int64)
    size = pack_column(np.array(words, np.int64), len(words), packed)
    assert unpack_column(fenced(packed[:size].tobytes()), size, len(words), values) == size
    assert values.tolist() == words
    assert unpack_column(fenced(packed[: size - 1].tobytes()), size - 1, len(words), values) == -1
    damaged = fenced(edited(packed[:size].tobytes(), edits))
    assert -1 <= unpack_column(damaged, len(damaged), len(words), values) <= len(damaged)
