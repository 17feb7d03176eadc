"""Whenever a run stops, the next one takes exactly the rest."""

import gzip

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import logs_in, take, write

import mnemonic_store as ms

pytestmark = pytest.mark.usefixtures("small_blocks")


def csv(*numbers):
    return "src,dst,time\n" + "".join(f"v{n},w,{n * 7 % 10}\n" for n in numbers)


def parquet(*numbers):
    sink = pa.BufferOutputStream()
    table = pa.table({"src": numbers, "dst": numbers, "time": [n * 7 % 10 for n in numbers]})
    pq.write_table(table, sink, row_group_size=7)
    return sink.getvalue().to_pybytes()


NUMBERS = range(30)
FILES = {
    "csv": csv(*NUMBERS),
    "gzip": gzip.compress(csv(*NUMBERS).encode()),
    "utf-16": csv(*NUMBERS).encode("utf-16"),
    "line breaks": "src,dst,time,note\n" + "".join(f'v{n},w,{n % 4},"a\nb"\n\n' for n in NUMBERS),
    "lanl": "".join(f"{n % 5},0,Comp{n},b,6,1,2,3,4,5,6\n" for n in NUMBERS),
    "json": "".join(f'{{"src": {n}, "dst": 0, "time": {n % 3}}}\n' for n in NUMBERS),
    "parquet": parquet(*NUMBERS),
}


@pytest.mark.parametrize("sort", [False, True])
@pytest.mark.parametrize("kind", FILES)
def test_runs_that_are_stopped_add_up(tmp_path, kind, sort):
    path, source_offsets, rows = write(tmp_path / "edges", FILES[kind]), {}, []
    for limit in (1, 8, 13, None):
        source = ms.read(path, sort=sort)
        taken = take(source, source_offsets, limit)
        assert source.tally.known == len(rows) and bool(taken.warnings) == bool(rows)
        rows += taken.rows
    assert rows == take(ms.read(path, sort=sort)).rows and len(rows) == 30
    assert take(ms.read(path), source_offsets).rows == []
    assert [(offset["name"], offset["rows"]) for offset in logs_in(source_offsets)] == [(str(path), 30)]


class TestByContent:
    @pytest.fixture(autouse=True)
    def taken_before(self, tmp_path):
        self.directory, self.source_offsets = tmp_path, {}
        self.read("log", csv(*range(500)))

    def read(self, name, content, **options):
        return take(ms.read(write(self.directory / name, content), **options), self.source_offsets)

    def test_a_grown_file_goes_on(self):
        taken = self.read("log", csv(*range(502)))
        assert taken.column("src") == ["v500", "v501"] and "500 rows" in taken.warnings[0]

    def test_a_renamed_and_compressed_file_is_not_read_twice(self):
        assert self.read("log.1.gz", gzip.compress(csv(*range(500)).encode())).rows == []

    def test_a_longer_copy_leaves_the_original_known(self):
        assert len(self.read("copy", csv(*range(501))).rows) == 1
        assert self.read("log", csv(*range(500))).rows == []

    def test_another_file_with_the_same_beginning_is_read_whole_only_when_asked(self):
        assert "--again" in self.read("log", csv(*range(499), 777, 500)).error
        assert len(self.read("log", csv(*range(499), 777, 500), again=True).rows) == 501
        assert self.read("log", csv(*range(500))).rows == []

    def test_again(self):
        assert len(self.read("log", csv(*range(500)), again=True).rows) == 500
        assert len(logs_in(self.source_offsets)) == 1


def test_a_copy_within_one_run_is_read_once(tmp_path):
    paths = [write(tmp_path / name, csv(1, 2)) for name in "ab"]
    assert len(take(ms.read(paths)).rows) == 2


def test_a_header_alone_is_not_remembered(tmp_path):
    source_offsets = {}
    take(ms.read(write(tmp_path / "log", csv())), source_offsets)
    assert source_offsets == {}


@pytest.mark.parametrize("sort", [False, True])
def test_a_corrected_file_goes_on_from_the_bad_row(tmp_path, sort):
    source_offsets, path = {}, write(tmp_path / "log", csv(*NUMBERS).replace("v20,w,0", "v20,w,soon"))
    assert len(take(ms.read(path, sort=sort), source_offsets).rows) == 20
    rest = take(ms.read(write(path, csv(*NUMBERS)), sort=sort), source_offsets)
    assert sorted(rest.column("src")) == [f"v{n}" for n in range(20, 30)]


def test_a_stopped_sort_survives_growth_and_new_files(tmp_path):
    source_offsets, first = {}, write(tmp_path / "a", csv(*range(20)))
    names = take(ms.read(first, sort=True), source_offsets, limit=9).column("src")
    assert "--sort" in take(ms.read(first), dict(source_offsets)).error
    write(first, csv(*range(30)))
    second = write(tmp_path / "b", csv(*range(30, 50)))
    for limit in (3, 20, None):
        names += take(ms.read(second, first, sort=True), source_offsets, limit).column("src")
    assert sorted(names) == sorted(f"v{n}" for n in range(50))
