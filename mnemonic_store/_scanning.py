"""For a query that the index does not cover: a pass over the live edges, and sections from those that it keeps."""

import mmap
import tempfile
from collections.abc import Callable, Iterator
from itertools import islice
from typing import TypeVar

import numpy as np

from mnemonic_engine.frames import encode
from mnemonic_engine.sections import ALL_EDGES, Arena, Section, build_sections
from mnemonic_engine.structs import Longs, address_of

from ._disk.blocks import Edges
from ._graph import Graph
from ._planning.matcher import Matcher

Result = TypeVar("Result")

_PIECES_PER_THREAD = 4  # between two waits for the slowest thread


def scan(graph: Graph, matcher: Matcher, work: Callable[[Edges], Result]) -> Iterator[Result]:
    """Does the work, which makes the matcher's records, on each piece of the live edges."""
    # A dictionary of texts can grow on one thread only.
    threads = 1 if any(item.carried for item in matcher.filters) else graph.workers.threads
    pieces = graph.log.live(graph.ledger.floor, graph.budget.scan_size // threads)
    while group := list(islice(pieces, 1 if threads == 1 else _PIECES_PER_THREAD * threads)):
        yield from graph.workers.map(work, group)


def own_bits(matcher: Matcher) -> list[int]:
    """Those of all its filters but the one that passes every edge, which the index always covers."""
    return [bit for key, bit in matcher.bits.items() if key != ALL_EDGES]


def sections_of(graph: Graph, matcher: Matcher, records: Longs) -> list[Section]:
    arena, slots = Arena(records=records, width=records.shape[1]), np.arange(len(records), dtype=np.int32)
    return build_sections(arena, slots, matcher.layout, own_bits(matcher), graph.catalog.vertices.count, base=False)


def in_temporary_file(graph: Graph, section: Section) -> tuple[Section, mmap.mmap]:
    """The new section points into the map, which must outlive it."""
    shape, frames = encode(section, graph.workers.map)
    with tempfile.TemporaryFile(prefix="mnemonic-store-") as file:
        file.writelines(frames)
        file.flush()
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return shape.section(np.array([address_of(np.frombuffer(mapped, np.uint8))]), len(mapped)), mapped
