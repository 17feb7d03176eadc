from pathlib import Path

import numpy as np
import pytest

import mnemonic_store as ms
from mnemonic_engine.simulation.dual import Arcs, Relation
from mnemonic_store._storage.overflow import SMALLEST_MAPPED, Overflow


def test_arrays_beyond_the_share_are_mapped_and_take_neither_a_name_nor_a_descriptor(tmp_path):
    overflow, descriptors = Overflow(tmp_path, 2 * SMALLEST_MAPPED), len([*Path("/dev/fd").iterdir()])
    arrays = [overflow.zeros((SMALLEST_MAPPED // 16, 2), np.int64) for _ in range(5)]
    assert [array.flags.owndata for array in arrays] == [True, True, False, False, False]
    assert overflow.nbytes == 2 * SMALLEST_MAPPED
    assert not any(tmp_path.iterdir()) and len([*Path("/dev/fd").iterdir()]) == descriptors
    last = arrays.pop()[-1]
    arrays.clear()
    last += 7
    assert last.tolist() == [7, 7] and overflow.nbytes == 0


def test_arrays_that_a_kernel_takes_for_equally_long_are_so_when_only_some_are_mapped(tmp_path):
    relation = Relation(Arcs([(0, 1)]), Overflow(tmp_path, 5 * SMALLEST_MAPPED).zeros)
    for count in range(1000, 100_000, 1000):
        relation.make_room(count)
        arrays = relation.related, relation.degrees, relation.alibis, relation.doubted, relation.is_shaken
        assert min(map(len, arrays)) == max(map(len, arrays)) >= count


def test_a_full_disk_is_a_clear_error(tmp_path):
    with pytest.raises(ms.StoreError, match="Free some space"):
        Overflow(tmp_path, 0).zeros((1 << 62,), np.uint8)
