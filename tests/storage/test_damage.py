"""A store that is not what was committed gives an error that names the damage, and never an answer."""

import os
import shutil
import struct
from contextlib import closing

import lmdb
import pytest

import mnemonic_store as ms
from mnemonic_engine.index.frames import LINE_BYTES
from mnemonic_store._api.control import Control
from mnemonic_store._storage.kv import blobs
from mnemonic_store._storage.kv.blobs import Blobs
from mnemonic_store._storage.kv.verify import page_problems
from support.random_cases import Reset
from support.scenario import LIFE, OPEN, RELAY, edges_of, ingest, plain_flows, referee_of, twin_of

PAGE = os.sysconf("SC_PAGE_SIZE")
# Offsets in one of LMDB's two meta pages.
MAGIC, PAGE_SIZE, FREE_FLAGS, MAIN_FLAGS, ROOT, LAST_PAGE, TRANSACTION = 16, 40, 44, 92, 128, 136, 144


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """Compacted, so that no value has a stale copy in the file."""
    referee = referee_of(tmp_path_factory.mktemp("sound") / "store", LIFE[:8])
    referee.store.close()
    return referee


@pytest.fixture
def path(sound, tmp_path):
    return shutil.copytree(sound.path, tmp_path / "store")


def change(path, offset, edit):
    data = bytearray((path / "data.mdb").read_bytes())
    data[offset] = edit(data[offset])
    with (path / "data.mdb").open("r+b") as file:
        file.write(data)


def values_of(path):
    """Where the last byte of each value is in the file, by its number."""
    data = (path / "data.mdb").read_bytes()
    with closing(Blobs(path, readonly=True, create=False)) as opened:
        opened.look()
        numbers = opened.database.numbers(0)
        values = dict(zip(numbers, map(bytes, opened.database.peek(numbers)), strict=True))
    return {number: data.index(value) + len(value) - 1 for number, value in values.items()}


def first_values(path):
    """The numbers of some values in each part of the store."""
    with ms.open(path, readonly=True) as store:
        parts = store._session.manifest.parts
    stored = [stored for run in parts["runs"] for stored in run["stored"]]
    shapes, frames = ([first for first, _ in blobs] for blobs in zip(*stored, strict=True))
    return {"log": [parts["log"][0][-3]], "texts": [parts["texts"]["volumes"][0][0]], "shape": shapes, "frames": frames}


def flip_in(path, part):
    places = values_of(path)
    for number in first_values(path)[part]:
        for back in (
            (0, LINE_BYTES) if part == "frames" else (0,)
        ):  # a small section ends with a line for each direction
            change(path, places[number] - back, lambda byte: byte ^ 1)


def problems_of(path):
    try:
        with ms.open(path, readonly=True) as store:
            return store.check()
    except ms.DamageError as error:
        return [str(error)]


def assert_refused(path, words):
    before = {file.name: file.read_bytes() for file in path.glob("data.mdb")}
    for readonly in (True, False):
        with pytest.raises(ms.DamageError, match=words):
            ms.open(path, readonly=readonly)
    assert {file.name: file.read_bytes() for file in path.glob("data.mdb")} == before


def test_check_finds_a_flipped_bit_in_any_value(path):
    places = values_of(path)
    assert len(places) > 8
    for number, place in places.items():
        change(path, place, lambda byte: byte ^ 1)
        assert any(f"value {number} " in problem for problem in problems_of(path)), number
        change(path, place, lambda byte: byte ^ 1)
    assert problems_of(path) == []


def test_a_writer_s_check_reads_the_file_and_not_what_it_has_loaded(path):
    places = values_of(path)
    with ms.open(path) as store:
        assert store.check() == []
        for number in (0, max(places)):  # the head and the manifest
            change(path, places[number], lambda byte: byte ^ 1)
            assert "checksum" in store.check()[0]
            change(path, places[number], lambda byte: byte ^ 1)


def test_a_damaged_log_is_beyond_reset_and_is_never_copied(path, tmp_path):
    flip_in(path, "log")
    with ms.open(path) as store:
        for call in (store.edges, store.reset, store.compact, lambda: store.backup(tmp_path / "copy")):
            with pytest.raises(ms.DamageError, match="does not match its checksum"):
                call()
        assert "Restore a backup" in store.check()[0]
    assert not any((tmp_path / "copy").iterdir())


@pytest.mark.parametrize("part", ["shape", "frames", "texts"])
def test_reset_mends_a_damaged_index(sound, path, part):
    flip_in(path, part)
    referee = twin_of(sound, path)
    referee.judge(OPEN)
    with referee.store as store:
        assert "`reset` can mend" in store.check()[0]
        with pytest.raises(ms.DamageError, match="`reset` can mend"):
            if part == "texts":  # a one-off query numbers its own
                store.ingest([{"src": "a", "dst": "b", "time": 26, "user": "ann"}])
            store.count("MATCH (a)-->(b)-->(c)")
        for step in (Reset(), ingest(26, 30)):
            referee.judge(step)
        assert store.check() == []


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda manifest: manifest.count_edges(expired=1), "the counters say"),
        (
            lambda manifest: manifest.passing.update(dict.fromkeys(manifest.passing, 999)),
            "counts of the queries' candidates",
        ),
        (lambda manifest: manifest.parts["runs"][-1].update(stored=[]), "adjacency or filter masks"),
    ],
)
def test_check_finds_what_has_sound_checksums_but_disagrees_with_the_log(path, spoil, words):
    with ms.open(path) as store:
        spoil(store._session.manifest)
        with store._session.reading() as graph:
            store._session.blobs.free_strays(graph.all_blobs())
        Control.of(store).commit()
    assert words in problems_of(path)[0]


@pytest.mark.parametrize(("size", "words"), [(0, "is empty"), (100, "was cut"), (-PAGE, "was cut"), (-1, "was cut")])
def test_a_cut_file(path, size, words):
    os.truncate(path / "data.mdb", size % (path / "data.mdb").stat().st_size)
    assert_refused(path, words)


def test_a_cut_file_without_the_note_of_its_size(path):
    (path / "last-commit").unlink()
    os.truncate(path / "data.mdb", (path / "data.mdb").stat().st_size - PAGE)
    assert_refused(path, "was cut")


@pytest.mark.parametrize("readonly", [False, True])
def test_a_file_that_is_cut_while_open(path, readonly):
    with ms.open(path, readonly=readonly) as store:
        os.truncate(path / "data.mdb", 2 * PAGE)
        with pytest.raises(ms.DamageError, match="was cut"):
            store.edges()
        assert "was cut" in store.check()[0]


def test_a_missing_file_is_not_a_new_store(path):
    (path / "data.mdb").unlink()
    assert_refused(path, "data.mdb is missing")


def test_files_that_are_all_empty_are_not_a_new_store(path):
    for file in path.iterdir():
        file.write_bytes(b"")
    assert_refused(path, "data.mdb is empty")


@pytest.mark.parametrize("name", ["last-commit", "lock.mdb", "writer.lock"])
@pytest.mark.parametrize("content", [None, b"", b"\xff" * 20])
def test_the_small_files_hold_nothing_that_is_needed(sound, path, name, content):
    (path / name).unlink() if content is None else (path / name).write_bytes(content)
    with ms.open(path) as store, ms.open(sound.path, readonly=True) as original:
        assert edges_of(store) == edges_of(original)


def newest_meta_page(path):
    data = (path / "data.mdb").read_bytes()
    return max((0, PAGE), key=lambda page: struct.unpack_from("Q", data, page + TRANSACTION))


@pytest.mark.parametrize(
    ("offset", "edit"),
    [
        (MAGIC, lambda byte: byte ^ 1),
        (PAGE_SIZE + 1, lambda _: 0),
        (FREE_FLAGS, lambda byte: byte | 4),  # a writer would abort
        (MAIN_FLAGS, lambda byte: byte | 2),
        (TRANSACTION, lambda _: 0),  # LMDB would open the commit before
        (ROOT + 3, lambda _: 1),
        (LAST_PAGE + 4, lambda _: 0xFF),  # LMDB says that it lacks memory,
        (LAST_PAGE + 7, lambda _: 0xFF),  # or that the map was resized
    ],
)
def test_a_damaged_meta_page(path, offset, edit):
    with ms.open(path) as store:
        store.ingest(plain_flows(26, 1))
        store.ingest(plain_flows(27, 1))
    change(path, newest_meta_page(path) + offset, edit)
    assert_refused(path, "is damaged")


def test_check_walks_the_pages_that_no_reader_visits(path):
    with ms.open(path) as store:
        store.ingest(plain_flows(26, 1))
    change(path, newest_meta_page(path) + ROOT - 8, lambda entries: entries ^ 1)
    with ms.open(path, readonly=True) as store:
        assert store.count(RELAY.text)
        assert "LMDB's pages" in store.check()[0]
    assert "LMDB's pages" in page_problems(path)[0]


def test_check_survives_what_kills_its_reader(path, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import signal; signal.raise_signal(signal.SIGKILL)")
    monkeypatch.syspath_prepend(tmp_path)
    assert "failed (signal 9)" in page_problems(path)[0]


def test_a_foreign_directory_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(ms.StoreError, match=r"is not a store: it holds 'thesis\.tex'"):
        ms.open(tmp_path)
    with pytest.raises(ms.StoreError, match="is a file"):
        ms.open(tmp_path / "thesis.tex")
    assert [file.name for file in tmp_path.iterdir()] == ["thesis.tex"]


def test_another_program_s_database_is_left_alone(tmp_path):
    with lmdb.open(str(tmp_path), lib_version=0) as foreign, foreign.begin(write=True) as transaction:
        transaction.put(b"key", b"value")
    before = (tmp_path / "data.mdb").read_bytes()
    with pytest.raises(ms.StoreError, match="another program's"):
        ms.open(tmp_path)
    assert (tmp_path / "data.mdb").read_bytes() == before


def test_a_newer_format_asks_for_an_upgrade(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(blobs, "FORMAT", 3)
        ms.open(tmp_path).close()
    with pytest.raises(ms.StoreError, match=r"has format 3.*upgrade") as refusal:
        ms.open(tmp_path)
    assert not isinstance(refusal.value, ms.DamageError)
