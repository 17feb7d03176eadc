import pytest

import mnemonic_store as ms


@pytest.fixture
def path(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def opened(path):
    """Opens the test's store, having closed it if it was open. It must be sound when the test ends."""
    stores = []

    def open_store(**settings):
        for store in stores:
            store.close()
        stores.append(ms.open(path, **settings))
        return stores[-1]

    yield open_store
    for store in stores:
        store.close()
    with ms.open(path, readonly=True) as store:
        assert store.check() == []


@pytest.fixture
def store(opened):
    return opened(window=100)
