import gzip
import random
import tempfile
from contextlib import nullcontext

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import take, write

import mnemonic_store as ms
from mnemonic_store._inputs.sources import external_sort, ordered_files
from mnemonic_store._inputs.text.paths import expand


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("most_runs", [3, 100])
@pytest.mark.parametrize("distinct_times", [1, 5, 1000])
def test_the_sort_on_disk_is_stable(tmp_path, monkeypatch, most_runs, distinct_times):
    for name, value in {"RUN_BYTES": 900, "FRAME_BYTES": 200, "FRAMES_A_STEP": 3, "MOST_RUNS": most_runs}.items():
        monkeypatch.setattr(external_sort, name, value)
    times = random.Random(0).choices(range(distinct_times), k=400)
    lines = [f"{row} x {time}\n" for row, time in enumerate(times)]
    paths = write(tmp_path / "a", "".join(lines[:250])), write(tmp_path / "b", "".join(lines[250:]))
    assert take(ms.read(*paths, sort=True)).column("src") == list(map(str, sorted(range(400), key=times.__getitem__)))


class TestFilesInOrder:
    @pytest.fixture(autouse=True)
    def too_large_for_memory(self, monkeypatch, small_blocks):
        for name, value in {"RUN_BYTES": 900, "FRAME_BYTES": 100, "FRAMES_A_STEP": 2}.items():
            monkeypatch.setattr(external_sort, name, value)

    @pytest.fixture
    def no_temporary_file(self, monkeypatch, tmp_path):
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))

    @pytest.fixture
    def logs(self, tmp_path):
        """Files of four kinds that overlap, with ties and one long flow. Also their sources in the right order."""
        choose = random.Random(1)

        def times():
            return sorted(choose.choices(range(40), k=45))

        files = [[(f"{file}{n}", time) for n, time in enumerate(times())] for file in "abcd"]
        files[0][40] = "long", 3
        texts = ["src,dst,time\n" + "".join(f"{src},w,{time}\n" for src, time in rows) for rows in files]
        write(tmp_path / "a", texts[0])
        write(tmp_path / "b", gzip.compress(texts[1].encode()))
        write(tmp_path / "c", texts[2].rstrip().encode("utf-16"))
        columns = [*zip(*files[3], strict=True)]
        pq.write_table(pa.table({"src": columns[0], "dst": ["w"] * 45, "time": columns[1]}), tmp_path / "d", 7)
        return [src for src, _ in sorted((row for rows in files for row in rows), key=lambda row: row[1])]

    @pytest.mark.parametrize("limit", [None, 47])
    def test_they_merge_and_resume_without_a_temporary_file(self, tmp_path, logs, no_temporary_file, limit):
        offsets, sources = {}, []
        while more := take(ms.read(tmp_path, sort=True), offsets, limit).column("src"):
            sources += more
        assert sources == logs

    def test_too_many_at_once_need_one(self, tmp_path, logs, monkeypatch):
        monkeypatch.setattr(ordered_files, "MERGE_BYTES", 1000)
        assert take(ms.read(tmp_path, sort=True)).column("src") == logs
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
        assert "TMPDIR" in take(ms.read(tmp_path, sort=True)).error

    def test_one_may_grow_between_its_readings_but_not_change(self, tmp_path, logs):
        text = (tmp_path / "a").read_text()
        for changed in (text + "x,y,0\n", text.replace("a44", "z44")):
            write(tmp_path / "a", text)
            chunks = filter(len, ms.read(tmp_path, sort=True).chunks({}))
            first = next(chunks)
            write(tmp_path / "a", changed)
            with nullcontext() if changed.startswith(text) else pytest.raises(ms.InputError, match="changed while"):
                assert [src for chunk in (first, *chunks) for src in chunk.src.to_pylist()] == logs

    def test_a_chunk_moves_only_the_offsets_of_its_own_time(self, tmp_path):
        for file in range(20):
            write(tmp_path / f"{file}.csv", "src,dst,time\n" + "".join(f"a,b,{5 * file + n}\n" for n in range(5)))
        *chunks, _ = filter(len, ms.read(tmp_path, sort=True).chunks({}))
        assert 0 < max(len(chunk.offsets_after(len(chunk))) for chunk in chunks) <= 3


def test_files_of_different_formats(tmp_path):
    write(tmp_path / "a", "3,0,Comp1,Comp2,6,1,2,3,4,5,6\n")
    write(tmp_path / "b", "src,dst,time,duration,note\nx1,y,2,0.5,hello\n")
    pq.write_table(pa.table({"src": [7], "dst": [8], "time": [1]}), tmp_path / "c")
    taken = take(ms.read(tmp_path, sort=True))
    assert taken.column("src") == ["7", "x1", "Comp1"] and taken.column("src_label") == [None, None, "Comp"]
    assert taken.column("duration") == [None, 0.5, 0] and taken.column("note") == [None, "hello", None]


def test_a_deletion_without_a_time_stays_behind_its_edge(load):
    taken = load("op,src,dst,time\n+,a,b,9\n+,c,d,1\n-,a,b,\n-,c,d,2\n", sort=True)
    assert list(zip(taken.column("src"), taken.column("op"), strict=True)) == [
        ("c", None),
        ("c", 1),
        ("a", None),
        ("a", 1),
    ]


def test_input_without_times_cannot_be_sorted(load):
    assert "no times to sort by" in load("a b\n", sort=True).error


def test_directories_and_globs_go_in_natural_order(tmp_path):
    (tmp_path / "later").mkdir()
    for name in ("day-10.txt", "day-2.txt", "later/day-1.txt", ".hidden", "_SUCCESS"):
        write(tmp_path / name, f"{name} x\n")
    assert take(ms.read(tmp_path)).column("src") == ["day-2.txt", "day-10.txt", "later/day-1.txt"]
    assert take(ms.read(tmp_path / "day-*")).column("src") == ["day-2.txt", "day-10.txt"]


@pytest.mark.parametrize("name", ["latest.csv", "*.csv"])
def test_a_broken_link_is_named(tmp_path, name):
    write(tmp_path / "day-1.csv", "a b\n")
    (tmp_path / "latest.csv").symlink_to("day-2.csv")
    with pytest.raises(ms.InputError, match=r"latest\.csv is a link to day-2\.csv, which is missing"):
        ms.read(tmp_path / name)


def test_a_followed_glob_waits_for_a_broken_link(tmp_path):
    log = write(tmp_path / "day-1.csv", "a b\n")
    (tmp_path / "latest.csv").symlink_to("day-2.csv")
    assert expand(str(tmp_path / "*.csv"), must_exist=False) == [str(log)]
