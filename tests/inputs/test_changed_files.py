"""A file whose rows the store has, in other bytes; and one whose last line was taken too soon."""

import gzip
import hashlib
import os
import re
from contextlib import nullcontext

import pyarrow.csv
import pyarrow.parquet
import pytest
from consumer import Consumer, append
from reading import take, write

import mnemonic_store as ms
from mnemonic_store._api.control import Control

pytestmark = pytest.mark.filterwarnings("ignore:.*resuming")


def csv(numbers, amount=5):
    return "src,dst,time,amount\n" + "".join(f"v{n},w,{1000 + n},{amount}\n" for n in numbers)


DAY = csv(range(50))
CHANGES = {
    "a line removed": DAY.replace("v20,w,1020,5\n", ""),
    "the second removed": DAY.replace("v1,w,1001,5\n", ""),
    "a value corrected": DAY.replace("v20,w,1020,5", "v20,w,1020,6"),
    "a line put in": DAY.replace("v20,", "x,y,1019,1\nv20,"),
    "saved on Windows": DAY.replace("\n", "\r\n"),
    "saved with semicolons": DAY.replace(",", ";"),
}
CHANGES_IN_PLACE = {
    "the first removed": csv(range(1, 50)),
    "the last removed": csv(range(49)),
    "a moving window": csv(range(45, 90)),
    "new rows on top": csv([*range(60, 90), *range(50)]),
    "reversed": csv(reversed(range(50))),
    "a column corrected": csv(range(50), amount=7),
}


@pytest.fixture
def reader(tmp_path, small_blocks):
    reader = Consumer(write(tmp_path / "day.csv", DAY))
    reader.catch_up()
    return reader.restart()


def assert_refused(reader, path):
    for _ in range(2):
        with pytest.raises(ms.InputError, match=r"count twice.*--again"):
            reader.restart(path).catch_up()
        assert len(reader.rows) == 50


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", ["day.csv", "corrected.csv"])
def test_a_changed_file_is_refused(tmp_path, reader, change, name):
    assert_refused(reader, write(tmp_path / name, CHANGES[change]))


@pytest.mark.parametrize("change", CHANGES_IN_PLACE)
def test_a_file_that_repeats_rows_at_its_path_is_refused(tmp_path, reader, change):
    assert_refused(reader, write(tmp_path / "day.csv", CHANGES_IN_PLACE[change]))


@pytest.mark.parametrize("sort", [False, True])
@pytest.mark.parametrize(("row_end", "inserted"), [(r"w,\1,5", 50), (r"w,\1,6", 50), (r"x,\1,5", 60)])
def test_a_part_of_a_file_that_no_sample_is_in_is_refused_if_the_store_has_it(store, tmp_path, row_end, inserted, sort):
    store.ingest(ms.read(write(tmp_path / "day.csv", DAY)))
    part = re.sub(r"w,(\d+),5", row_end, csv(range(18, 28)))
    for _ in range(2):
        with pytest.raises(ms.InputError, match=r"count twice.*--again") if inserted == 50 else nullcontext():
            store.ingest(ms.read(write(tmp_path / "day.csv", part), sort=sort))
    assert store.info()["edges"]["inserted"] == inserted


def test_such_a_part_is_refused_though_its_first_rows_have_expired(tmp_path, small_blocks):
    with ms.open(tmp_path / "store", window=25, late="drop") as store:
        store.ingest(ms.read(write(tmp_path / "day.csv", DAY)))
        with pytest.raises(ms.InputError, match="count twice"):
            store.ingest(ms.read(write(tmp_path / "day.csv", csv(range(15, 30)))))
        assert store.info()["events"] == 50


def read_by_format_1(store, path, text):
    store.ingest(pyarrow.csv.read_csv(write(path, text)))
    session, digest = Control.of(store).session, hashlib.sha256(text.encode()).hexdigest()
    offset = {"head": digest[:16], "bytes": len(text), "digest": digest[:32], "lines": 51, "rows": 50}
    session.manifest.source_offsets["file:1"] = {"name": os.path.relpath(path), **offset}
    session.commit()


OF_ONE_DATE = re.sub(r"10\d\d", "1000", DAY)
CHANGES_AT_THE_TOP = [
    *((DAY, text) for text in CHANGES.values()),
    (DAY, DAY.replace("v0,w", "x,w")),
    (DAY, DAY.replace(",5\n", ",6\n", 10)),
    (OF_ONE_DATE, OF_ONE_DATE.replace("v0,w", "x,w")),
]


@pytest.mark.parametrize("name", ["day.csv", "corrected.csv"])
@pytest.mark.parametrize(("old", "text"), CHANGES_AT_THE_TOP, ids=range(len(CHANGES_AT_THE_TOP)))
def test_a_changed_file_that_only_format_1_has_read_is_refused(store, tmp_path, name, old, text):
    read_by_format_1(store, tmp_path / "day.csv", old)
    with pytest.raises(ms.InputError, match="count twice"):
        store.ingest(ms.read(write(tmp_path / name, text)))
    store.ingest(ms.read(write(tmp_path / "other.csv", old.replace(",5\n", ",7\n"))))
    assert store.info()["edges"]["inserted"] == 100


@pytest.mark.parametrize("text", CHANGES_IN_PLACE.values(), ids=CHANGES_IN_PLACE)
def test_so_is_one_that_is_changed_in_its_place(store, tmp_path, text):
    read_by_format_1(store, tmp_path / "day.csv", DAY)
    with pytest.raises(ms.InputError, match="count twice"):
        store.ingest(ms.read(write(tmp_path / "day.csv", text)))
    store.ingest(ms.read(write(tmp_path / "day.csv", csv(range(49, 90)))))


@pytest.mark.filterwarnings("ignore:.*late")
def test_so_is_a_renamed_one_whose_first_rows_have_expired(tmp_path, small_blocks):
    with ms.open(tmp_path / "store", window=10) as store:
        read_by_format_1(store, tmp_path / "day.csv", DAY)
        with pytest.raises(ms.InputError, match="count twice"):
            store.ingest(ms.read(write(tmp_path / "corrected.csv", DAY.replace("v0,w", "x,w"))))
        assert store.info()["edges"]["inserted"] == 50


def test_the_same_rows_in_another_format_are_refused(tmp_path, reader):
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(tmp_path / "day.csv"), tmp_path / "day.parquet")
    assert_refused(reader, tmp_path / "day.parquet")


def test_again_takes_a_changed_file_and_it_resumes_from_then_on(tmp_path, reader):
    path = write(tmp_path / "day.csv", CHANGES["a line removed"])
    assert len(reader.restart(again=True).catch_up()) == 99
    append(path, "x,y,2000,1\n")
    assert reader.restart(again=False).catch_up()[99:] == ["x"]


@pytest.mark.parametrize(
    ("name", "text", "new_rows"),
    [
        ("day.csv", csv(range(50, 60)), 10),
        ("other.csv", csv(range(50), amount=7), 50),
        ("start.csv", csv(range(23)), 0),
    ],
)
def test_other_files_and_shorter_copies_are_not_refused(tmp_path, reader, name, text, new_rows):
    assert len(reader.restart(write(tmp_path / name, text)).catch_up()) == 50 + new_rows


def test_rows_without_times_may_come_twice(tmp_path):
    offsets = {}
    take(ms.read(write(tmp_path / "edges", "a b\nc d\n")), offsets)
    assert len(take(ms.read(write(tmp_path / "edges", "a b\ne f\n")), offsets).rows) == 2


def test_the_same_bytes_in_another_partition_are_other_rows(tmp_path):
    for label in ("PAID", "REFUND"):
        (tmp_path / f"label={label}").mkdir()
        write(tmp_path / f"label={label}" / "part-0.csv", csv(range(2)))
    offsets = {}
    assert take(ms.read(tmp_path), offsets).column("label") == ["PAID", "PAID", "REFUND", "REFUND"]
    assert take(ms.read(tmp_path), offsets).rows == []


class TestOffsetsWithOnlyTheRequiredKeys:
    TEXT = csv(range(500))

    def reader_after(self, path, text):
        reader = Consumer(path)
        head, digest = (hashlib.sha256(part.encode()).hexdigest() for part in (text[:4096], text))
        lines = len(text.splitlines())
        offset = {"name": str(path), "head": head[:16], "bytes": len(text), "digest": digest[:32]}
        reader.offsets = {"file:1": offset | {"lines": lines, "rows": lines - 1}}
        return reader

    @pytest.mark.parametrize("rows", [3, 500])
    def test_they_resume(self, tmp_path, rows):
        path = write(tmp_path / "log.gz", gzip.compress(csv(range(rows + 2)).encode()))
        reader = self.reader_after(path, csv(range(rows)))
        assert reader.catch_up() == reader.restart().catch_up() == [f"v{rows}", f"v{rows + 1}"]

    def test_they_gain_samples(self, tmp_path):
        reader = self.reader_after(write(tmp_path / "log", csv(range(5))), csv(range(5)))
        assert reader.catch_up() == []
        with pytest.raises(ms.InputError, match="--again"):
            reader.restart(write(tmp_path / "other", csv([0, 2, 3, 4]))).catch_up()

    def test_they_tell_a_changed_file(self, tmp_path):
        reader = self.reader_after(write(tmp_path / "log", self.TEXT.replace("v499", "x")), self.TEXT)
        with pytest.raises(ms.InputError, match="--again"):
            reader.catch_up()


def stored(store):
    return sorted(store.edges().drop_columns("id").to_pylist(), key=str)


@pytest.mark.parametrize("sort", [False, True])
@pytest.mark.parametrize(
    ("start", "rest"),
    [
        ("src,dst,time,amount\na,b,1,5\na,b,1,7\na,b,1,5", "00\nc,d,2,1\n"),
        ("src,dst,time\na,b,1\na,b,1", "7\n"),
        ("src,time,dst\na,1,b", "cd\na,2,b"),
        ('src,dst,time,note,size\na,b,1,x,1\na,b,2,"two\nlines",1', "0\n"),
        ("src,dst,time\na,b,1\nc,d,2", "\ne,f,3\n"),
    ],
)
def test_a_line_that_was_taken_unfinished_is_corrected(tmp_path, start, rest, sort):
    with ms.open(tmp_path / "twice") as twice, ms.open(tmp_path / "once") as once:
        twice.ingest(ms.read(path := write(tmp_path / "log", start), sort=sort))
        append(path, rest)
        for store in (twice, twice, once):
            store.ingest(ms.read(path, sort=sort))
        assert stored(twice) == stored(once)


def test_the_match_of_an_unfinished_line_is_removed(tmp_path):
    with ms.open(tmp_path / "store") as store:
        store.watch("hop", "MATCH (a)-[x]->(b) RETURN b")
        store.ingest(ms.read(path := write(tmp_path / "log", "a host1\na host1")))
        append(path, "7\n")
        changes = store.ingest(ms.read(path))["hop"]
        assert (changes.removed["b"].to_pylist(), changes.added["b"].to_pylist()) == (["host1"], ["host17"])
        assert store.edges()["id"].to_pylist() == [0, 2]


@pytest.mark.parametrize("limit", [1, 2, 3, None])
def test_a_torn_copy_and_its_log_in_one_sorted_run(tmp_path, limit):
    whole = "src,dst,time\na,b,30\nc,d,20\ne,f,25\ng,h,10\n"
    paths, offsets = (write(tmp_path / "copy", whole[:-9]), write(tmp_path / "log", whole)), {}
    rows = take(ms.read(paths, sort=True), offsets, limit).rows + take(ms.read(paths, sort=True), offsets).rows
    assert [row["time"] // 1_000_000 for row in rows] == [10, 20, 25, 30]


def test_an_unfinished_deletion_cannot_be_undone(tmp_path):
    offsets = {}
    take(ms.read(path := write(tmp_path / "log", "op,src,dst\n+,a,b\n-,a,b")), offsets)
    append(path, "c\n")
    assert "line 3: was unfinished" in take(ms.read(path), offsets).error
