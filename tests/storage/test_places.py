import lmdb
import numpy as np

from mnemonic_store._storage.kv.value_addresses import find_places


def test_places_are_where_lmdb_has_the_values(tmp_path):
    keys = [number.to_bytes(8, "big") for number in range(400)]  # more than a leaf holds
    with lmdb.open(str(tmp_path), 1 << 26, lib_version=0) as environment:
        with environment.begin(write=True) as transaction:
            for number, key in enumerate(keys):
                transaction.put(key, b"x" * (10 if number == 390 else 70_000 if number == 7 else 9000 + number))
            transaction.delete(keys[395])
        with environment.begin(buffers=True) as view:
            values = [np.frombuffer(view.get(key), np.uint8) for key in keys[:390]]
            assert find_places(environment, view, keys) == [(value.ctypes.data, len(value)) for value in values]
            assert len(find_places(environment, view, keys[391:])) == 4
            assert find_places(environment, view, keys[395:]) == []
