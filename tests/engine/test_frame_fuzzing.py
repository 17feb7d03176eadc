"""A section on disk shows what it does in memory. No bytes make a decoder go out of bounds, or take damage for data."""

import contextlib
import ctypes
import mmap

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mnemonic_engine.index import frame_writer, frames
from mnemonic_engine.index.cursor import Cursor
from mnemonic_engine.index.digests import digest_records, digest_tiers
from mnemonic_engine.index.frames import LINE_BYTES, PADDING, SEGMENT_BYTES, DamagedFrameError, SectionHeader
from mnemonic_engine.index.full_scan import scan_edges
from mnemonic_engine.index.records import EARLIEST, ENDS, FILTER_MASK, ID, LABEL, TIME, RecordLayout, members_of
from mnemonic_engine.index.sections import ALL_EDGES, Arena, build_sections
from mnemonic_engine.index.tiers import Tiers, TombstoneView
from mnemonic_engine.primitives.packing import HEADER_BYTES, pack_column, unpack_column

fuzz = settings(max_examples=100, deadline=None, derandomize=True)
EDITS = st.lists(st.tuples(st.integers(0, 400), st.integers(0, 40), st.binary(max_size=20)), min_size=1, max_size=3)
WORDS = st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(-3, 3).map(lambda n: n * 10**6), max_size=40)
_mprotect = ctypes.CDLL(None).mprotect
_mprotect.argtypes = ctypes.c_size_t, ctypes.c_size_t, ctypes.c_int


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


class Graph:
    """Random edges with a hub and parallel edges. Filter 0 passes all, and the last two have included words."""

    def __init__(self, seed, count, vertices, filters=3, included=2, times=np.arange):
        rng, first_included = np.random.default_rng(seed), FILTER_MASK + (filters + 63) // 64
        words = tuple(range(first_included, first_included + included))
        self.layout = RecordLayout(range(filters), [()] * (filters - 2) + [words] * 2, first_included + included)
        self.records = records = np.zeros((count, self.layout.width), np.int64)
        self.vertices = np.unique(rng.integers(1, vertices, count))
        src, dst = self.vertices[(len(self.vertices) * rng.random((2, count)) ** 4).astype(int)]
        records[:, ID], records[:, TIME] = 2**40 + rng.integers(1, 4, count).cumsum(), times(count)
        records[:, ENDS], records[:, LABEL] = src << 32 | dst, rng.integers(3, size=count)
        records[:, words] = (
            rng.integers(-(2**63), 2**63, (count, included)) >> rng.integers(64, size=included) // 2 * seed
        )
        for bit in range(filters):
            passes = rng.random(count) < (1, 0.5, 0.05)[bit and 1 + (bit % 7 == 6)]
            records[:, FILTER_MASK + bit // 64] |= passes.astype(np.int64) << bit % 64
        arena, slots = Arena(records=records, width=self.layout.width), np.arange(count, dtype=np.int32)
        self.sections = build_sections(arena, slots, self.layout, range(1, filters), vertices, base=True)
        self.expected = digest_records(records, self.layout, members_of(records, filters))

    def digest(self, sections, bit=ALL_EDGES):
        """It looks up vertices that have no edge too."""
        vertices = np.union1d(self.vertices, self.vertices - 1)
        return digest_tiers(Cursor(1 << 16, 1 << 26), tiers_of(sections), self.layout, bit, vertices)


def tiers_of(sections):
    return Tiers(sections, TombstoneView(), EARLIEST)


def encoded(section):
    header, parts = frame_writer.encode(section, map)
    return SectionHeader.from_bytes(header.to_bytes()), b"".join(parts)


def mapped(header, data):
    segments = [fenced(data[start : start + SEGMENT_BYTES]) for start in range(0, len(data), SEGMENT_BYTES)]
    section = header.section(np.array([segment.ctypes.data for segment in segments]))
    section.kept = segments
    return section


def all_edges(sections, key, included):
    found = scan_edges(Cursor(1 << 16, 1 << 26), tiers_of(sections), key, included)
    return sorted(np.concatenate(list(found)).tolist())


GRAPHS = {
    "one edge": lambda: Graph(0, 1, 2),
    "parallel edges": lambda: Graph(1, 3000, 4, times=lambda count: np.arange(count) // 7 * 10**6 - 5),
    "vertices far apart": lambda: Graph(1, 3000, 2**31 - 1),
    "times far apart": lambda: Graph(
        1, 3000, 500, times=lambda count: (-1) ** np.arange(count) * (2**59 - np.arange(count))
    ),
    "many filters": lambda: Graph(1, 300, 100, filters=130),
    "wide entries": lambda: Graph(0, 60, 100, included=30),
    "the widest entries": lambda: Graph(0, 30, 100, included=512),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_a_section_on_disk_has_the_edges_that_it_had_in_memory(name, monkeypatch):
    monkeypatch.setattr(frame_writer, "ENTRIES_AT_ONCE", 1000)
    graph = GRAPHS[name]()
    on_disk = [mapped(*encoded(section)) for section in graph.sections]
    for bit, expected in enumerate(graph.expected):
        included = len(graph.layout.included[bit])
        assert graph.digest(on_disk, bit) == expected
        assert all_edges(on_disk, bit, included) == all_edges(graph.sections, bit, included)


@pytest.fixture(scope="module")
def sound():
    graph = Graph(1, 150, 1000)
    header, data = encoded(graph.sections[0])
    assert header.frame_count > 3 and len(data) < SEGMENT_BYTES
    return graph, header, data


def test_a_change_to_any_byte_is_refused(sound):
    graph, header, data = sound
    section = mapped(header, data)
    for place in range(PADDING, len(data)):
        section.kept[0][place] ^= 1 << place % 7
        with pytest.raises(DamagedFrameError):
            graph.digest([section])
        section.kept[0][place] = data[place]
    assert graph.digest([section]) == graph.expected[ALL_EDGES]


def test_sound_bytes_in_the_wrong_place_are_refused(sound):
    graph, header, data = sound
    first, second, third = (PADDING + frame * header.frame_lines * LINE_BYTES for frame in range(3))
    swapped = data[:first] + data[second:third] + data[first:second] + data[third:]
    for wrong in (swapped, encoded(graph.sections[0])[1], bytes(len(data))):
        with pytest.raises(DamagedFrameError):
            graph.digest([mapped(header, wrong)])


@fuzz
@given(edits=EDITS, line=st.integers(0, 100))
def test_nonsense_with_the_right_checksums_stays_in_bounds(sound, edits, line):
    graph, header, data = sound
    start = PADDING + line * LINE_BYTES % (len(data) - PADDING)
    data = (data[:start] + edited(data[start:], edits)).ljust(len(data), b"\xff")[PADDING : len(data)]
    in_frames, directory = np.split(np.frombuffer(data, np.int64).copy(), [8 * header.frame_count * header.frame_lines])
    in_frames = in_frames.reshape(header.frame_count, -1)
    in_frames[:, frames.SHAPE] &= 2**32 - 1
    section = mapped(header, b"".join(frame_writer._sealed([in_frames, directory.reshape(-1, 8)], header.salt)))
    with contextlib.suppress(DamagedFrameError):
        assert len(all_edges([section], ALL_EDGES, 1)) <= header.frame_count * frames.DECODED_WORDS
        graph.digest([section])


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
