"""Any rows of a column in stripes are those of the column, and damage is never read as values."""

import numpy as np
import pytest

from mnemonic_engine.index.frames import SEGMENT_BYTES
from mnemonic_engine.index.stripe_writer import pack_stripes
from mnemonic_engine.index.stripes import LISTED, STRIPE_ROWS, read_columns

LOWEST, HIGHEST, SALT = -(2**63), 2**63 - 1, 7
# With the most bits that a row may take.
KINDS = {
    "constant": (lambda rng, n: np.full(n, rng.choice([0, 5, -8, LOWEST, HIGHEST])), 0.3),
    "any word": (lambda rng, n: rng.integers(LOWEST, HIGHEST, n, endpoint=True), 64.5),
    "any width": (lambda rng, n: rng.integers(1 << int(rng.integers(1, 63)), size=n), 64.5),
    "extremes": (lambda rng, n: rng.choice([LOWEST, HIGHEST, HIGHEST - 1, -1, 0, 1], n), 64.5),
    "few floats": (lambda rng, n: rng.choice([0.1, -2.5, 9.99, 1e9], n).view(np.int64), 2.5),
    "heavy tail": (lambda rng, n: (rng.random(n) ** -1.1).astype(np.int64), 4.5),
    "every length": (lambda rng, n: rng.integers(HIGHEST, size=n) >> rng.integers(63, size=n), 44),
    "rare outliers": (lambda rng, n: rng.integers(8, size=n) + (rng.random(n) < 0.002) * 2**61, 3.6),
    "ports": (lambda rng, n: np.where(rng.random(n) < 0.8, rng.choice([80, 443], n), rng.integers(65536, size=n)), 6),
    "seconds": (lambda rng, n: (np.cumsum(rng.random(n) < 0.02) - 50) * 10**6, 0.7),
    "disorder": (lambda rng, n: (10 * np.arange(n) + rng.integers(-30, 30, n)) * 1000 + 10**15, 8),
    "ids with gaps": (lambda rng, n: np.cumsum(1 + (rng.random(n) < 0.01)), 0.7),
    "around the end": (lambda rng, n: HIGHEST - 3 * (n // 2) + 3 * np.arange(n), 4),
}


def read(packed, count, choices, start=SEGMENT_BYTES - 5, salt=SALT):
    """From segments that do not follow each other in memory. None if it meets damage."""
    data = bytes(start) + packed
    pieces = [np.frombuffer(data[at : at + SEGMENT_BYTES], np.uint8) for at in range(0, len(data), SEGMENT_BYTES)]
    segments = np.array([piece.ctypes.data for piece in pieces])
    asked = [(rows.start, rows.stop - rows.start) if type(rows) is slice else (LISTED, len(rows)) for rows in choices]
    requests = np.array([(segments.ctypes.data, start, len(data), salt, count, *some) for some in asked])
    listed = np.concatenate([np.zeros(0, np.int64), *(rows for rows in choices if type(rows) is not slice)])
    values = np.empty(requests[:, -1].sum(), np.int64)
    return None if read_columns(requests, listed, values) >= 0 else values


@pytest.mark.parametrize("kind", KINDS)
def test_any_rows_come_back_and_take_little_room(kind):
    rng, (make, most_bits) = np.random.default_rng(0), KINDS[kind]
    for count in [1, 2, 65, STRIPE_ROWS, STRIPE_ROWS + 1, *rng.integers(1, 6000, 30), 50_000]:
        values = make(rng, count)
        packed, (first, last) = pack_stripes(values, SALT), np.sort(rng.integers(count, size=2))
        rising = [np.flatnonzero(rng.random(count) < share) for share in (0.002, 0.05, 0.7)]
        choices = [slice(0, count), *rising, slice(first, last + 1), rng.integers(count, size=20)]
        assert np.array_equal(read(packed, count, choices), np.concatenate([values[rows] for rows in choices]))
    assert 8 * len(packed) / count <= most_bits


@pytest.mark.parametrize("kind", ["ports", "seconds"])
def test_a_change_in_any_byte_is_noticed(kind):
    count = 2 * STRIPE_ROWS + 9
    packed = pack_stripes(KINDS[kind][0](np.random.default_rng(0), count), SALT)
    assert read(packed, count, [slice(0, count)], salt=SALT + 1) is None
    for place in range(len(packed)):
        for flip in (1, 0x80):
            damaged = packed[:place] + bytes([packed[place] ^ flip]) + packed[place + 1 :]
            assert read(damaged, count, [slice(0, count)]) is None


def test_a_row_is_read_without_the_other_stripes():
    count = 100 * STRIPE_ROWS
    values = np.random.default_rng(0).integers(1 << 16, size=count)
    packed = bytearray(pack_stripes(values, SALT))
    packed[len(packed) // 20 : -len(packed) // 20] = bytes(len(packed[len(packed) // 20 : -len(packed) // 20]))
    assert np.array_equal(read(bytes(packed), count, [np.array([3, count - 1])]), values[[3, -1]])
    assert read(bytes(packed), count, [np.array([count // 2])]) is None
