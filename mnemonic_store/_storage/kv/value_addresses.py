"""Finds large values in LMDB's map without reading them.

py-lmdb touches each page of a value before it hands it over, which on a cold file is a read from the disk for each
page, one after the other. But it hands over keys in place, and the leaf page that holds a key says, for all of its
keys, on which page each value starts. That layout is part of LMDB's file format.
"""

import ctypes
import mmap
import struct
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

_PAGE = struct.Struct("=Q4xH2x")  # its number, and the end of the offsets of its nodes, which come next
_NODE = struct.Struct("=IHH8sQ")  # the value's size, flags, the key's size, the key, the value's first page
_BEFORE_KEY = 8
_HAS_OWN_PAGES = 1


class Place(NamedTuple):
    address: int
    size: int


def find_places(environment: Any, view: Any, keys: Iterable[bytes]) -> list[Place]:
    """Of consecutive keys of 8 bytes, up to the first that is missing or unusual, or whose value shares a page."""
    page_size, last_page = environment.stat()["psize"], environment.info()["last_pgno"]
    cursor, places = view.cursor(), []
    nodes: Iterator[tuple[Any, ...]] = iter(())
    for key in keys if page_size <= mmap.PAGESIZE else ():
        if (node := next(nodes, None)) is None and cursor.set_key(key):
            nodes = _nodes_from(np.frombuffer(cursor.key(), np.uint8).ctypes.data - _BEFORE_KEY, page_size)
            node = next(nodes, None)
        if node is None:
            break
        start, size, flags, _, found, page = node
        offset = page * page_size + _PAGE.size
        if found != key or flags != _HAS_OWN_PAGES or offset + size > (last_page + 1) * page_size:
            break
        places.append(Place(start + offset, size))
    return places


def _nodes_from(address: int, page_size: int) -> Iterator[tuple[Any, ...]]:
    """The address of the map, and a node's fields: for the node at `address`, and for those after it in its leaf."""
    first = address % page_size
    leaf = ctypes.string_at(address - first, page_size)
    number, end = _PAGE.unpack_from(leaf)
    offsets = memoryview(leaf)[_PAGE.size : end & ~1].cast("H").tolist()
    for offset in offsets[offsets.index(first) :] if first in offsets else ():
        if offset + _NODE.size > page_size:
            return
        yield address - first - number * page_size, *_NODE.unpack_from(leaf, offset)
