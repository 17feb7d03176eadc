"""A store of format 1 becomes format 2 in one commit, and a reader never changes it."""

import shutil
from itertools import count

import pytest
from make_format_1 import RELEASED, is_loaded

import mnemonic_store as ms
from mnemonic_store._storage.kv import blobs
from mnemonic_store._storage.kv.environment import Database
from mnemonic_store._write import migration

pytestmark = pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
TWO_HOPS = "MATCH (a)-->(b)-->(c)"


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(blobs, "FLUSH_BYTES", 1000)
    return shutil.copytree(RELEASED, tmp_path / "store")


def contents(path, **options):
    with ms.open(path, functions=[is_loaded], **options) as store:
        assert store.check() == []
        return store.info()["format"], (store.edges().to_pylist(), store.count(TWO_HOPS))


def test_a_kill_after_any_write_leaves_a_whole_store_of_one_format(path, tmp_path, monkeypatch):
    _, expected = contents(path, readonly=True)
    images, numbers, write = [], count(), Database.write

    def write_and_keep_image(*arguments):
        write(*arguments)
        images.append(shutil.copytree(path, tmp_path / f"killed-{next(numbers)}"))

    with monkeypatch.context() as patch:
        patch.setattr(Database, "write", write_and_keep_image)
        ms.open(path).close()
    seen = [contents(image, readonly=True) for image in images]
    assert len(seen) > 2 and seen == [(1, expected)] * (len(seen) - 1) + [(2, expected)]
    assert contents(images[-2]) == (2, expected)


def test_a_failed_migration_leaves_format_1(path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(migration._Progress, "advance", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt()))
        ms.open(path)
    assert contents(path, readonly=True)[0] == 1
    assert contents(path)[0] == 2


def test_a_reader_searches_its_scratch_copy_and_leaves_the_files_alone(path, capsys):
    in_scratch = contents(path, readonly=True)
    assert (path / "data.mdb").read_bytes() == (RELEASED / "data.mdb").read_bytes()
    assert not capsys.readouterr().err
    assert in_scratch[1] == contents(path)[1] and in_scratch[1][1] > 0


def test_a_writer_shows_its_progress_once(path, capsys):
    ms.open(path, memory="1GB").close()
    lines = capsys.readouterr().err.splitlines()
    assert [line.split("from format 1 to 2: ")[1] for line in lines] == ["0%", "100%"]
    with ms.open(path) as store:
        assert store.info()["settings"]["memory"] == 10**9
    assert not capsys.readouterr().err
