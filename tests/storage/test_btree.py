import random
from contextlib import closing

import pytest

from mnemonic_store._storage import btree
from mnemonic_store._storage.btree import BTree
from mnemonic_store._storage.kv.blobs import Blobs


@pytest.fixture
def blobs(tmp_path, monkeypatch):
    monkeypatch.setattr(btree, "PAGE_BYTES", 200)
    with closing(Blobs(tmp_path / "store", readonly=False, create=True)) as blobs:
        blobs.look()
        yield blobs


def test_it_is_a_map_and_leaves_no_page_behind(blobs):
    choose, model, root = random.Random(0), {}, None
    for changes in (1, 3, 400, 1, 50, 0, 400):
        tree = BTree(blobs, root)
        for _ in range(changes):
            key = str(choose.randrange(1000))
            tree[key] = model[key] = ["x" * choose.choice([0, 5, 500]), choose.random()]
        root = tree.save()
        blobs.commit({})
        assert {key: value for key in map(str, range(-1, 1000)) if (value := tree.get(key))} == model
        assert blobs.strays(tree.blobs()) == []
    assert root.height > 1


def test_a_change_writes_one_page_of_each_level(blobs):
    tree = BTree(blobs, None)
    for number in range(5000):
        tree[f"{number:04}"] = 0
    height, before = tree.save().height, set(tree.blobs())
    tree["2500"] = 1
    tree.save()
    assert len(set(tree.blobs()) - before) == height + 1 < len(before) / 50
