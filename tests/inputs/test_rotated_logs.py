"""Logs that are renamed, copied and emptied, each case on its own."""

import gzip
import os
import resource
import shutil
from contextlib import suppress

import pytest
from consumer import Consumer, append, impatient  # noqa: F401
from reading import take, write

import mnemonic_store as ms
from mnemonic_store._inputs.sources import tracker

pytestmark = pytest.mark.usefixtures("impatient")
HEADER = "dst,src,time\n"


def lines(start, stop):
    return "".join(f"w,v{n},{1000 + n}\n" for n in range(start, stop))


def names(stop):
    return [f"v{n}" for n in range(stop)]


@pytest.fixture
def log(tmp_path):
    (tmp_path / "logs").mkdir()
    return write(tmp_path / "logs" / "log", HEADER + lines(0, 100))


@pytest.fixture
def follower(log):
    follower = Consumer(log, follow=True)
    yield follower
    follower.kill()


@pytest.mark.parametrize("new_name", ["log.1", "previous", "../elsewhere", None])
def test_the_old_writer_goes_on_after_a_rename(log, follower, new_name):
    follower.catch_up()
    with log.open("a") as old_writer:
        log.rename(log.parent / new_name) if new_name else log.unlink()
        write(log, HEADER + lines(100, 200))
        assert follower.catch_up() == names(200)
        old_writer.write(lines(200, 300))
    assert follower.catch_up() == names(300)


@pytest.mark.parametrize("new_name", ["log.1", "previous"])
def test_a_renamed_log_is_found_without_its_descriptor(log, follower, monkeypatch, new_name):
    monkeypatch.setattr(tracker, "_MOST_HELD", 0)
    follower.catch_up()
    append(log.rename(log.parent / new_name), lines(100, 110))
    write(log, HEADER + lines(110, 120))
    assert follower.catch_up() == names(120)


@pytest.mark.parametrize("follow", [False, True])
def test_rotations_between_two_runs_are_read_and_older_ones_are_not(log, follow):
    write(log.with_name("log.1"), HEADER + "w,ancient,1\n")
    reader = Consumer(log, follow=follow)
    reader.catch_up()
    reader.restart()
    log.with_name("log.1").rename(log.with_name("log.3"))
    write(log.with_name("log.2.gz"), gzip.compress(log.read_bytes() + lines(100, 110).encode()))
    write(log.with_name("log.1"), HEADER + lines(110, 120))
    write(log, HEADER + lines(120, 130))
    assert reader.catch_up() == names(130)
    reader.kill()


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("follow", [False, True])
class TestEmptiedWhileTheRunIsBehind:
    @pytest.fixture
    def reader(self, log, follow):
        reader = Consumer(log, follow=follow)
        while not reader.rows:
            reader.step()
        yield reader
        reader.kill()

    @pytest.mark.parametrize("copy", ["log.1", "saved"])
    def test_the_rest_comes_from_the_copy(self, log, reader, copy):
        shutil.copy(log, log.with_name(copy))
        write(log, lines(100, 300))
        assert reader.catch_up() == names(300)

    def test_without_a_copy_it_is_an_error_until_the_copy_is_there(self, log, reader):
        whole = log.read_bytes()
        write(log, lines(100, 300))
        for _ in range(2):
            with pytest.raises(ms.InputError, match="was emptied or replaced"):
                reader.catch_up()
            assert reader.restart().sources == names(len(reader.rows)) and len(reader.rows) < 100
        write(log.with_name("found"), whole)
        assert reader.catch_up() == names(300)

    def test_again_goes_on_without_the_rest(self, log, reader):
        write(log, lines(100, 110))
        with pytest.raises(ms.InputError, match="--again"):
            reader.catch_up()
        expected = reader.sources + names(110)[100:]
        assert reader.restart(again=True).catch_up() == expected
        assert reader.restart(again=False).catch_up() == expected


@pytest.mark.parametrize("copy", ["log.1", "a copy", "zzz"])
@pytest.mark.parametrize("sees_copy", [False, True])
@pytest.mark.parametrize("has_times", [False, True])
def test_a_directory_whose_log_is_copied_grows_and_is_emptied(log, copy, sees_copy, has_times):
    write(log, HEADER.replace("time", "time" if has_times else "size") + lines(0, 100))
    reader, saved = Consumer(log.parent, follow=True), log.read_bytes()
    reader.catch_up()
    if sees_copy:
        write(log.with_name(copy), saved)
    append(log, lines(100, 200))
    reader.catch_up()
    write(log.with_name(copy), saved)
    os.truncate(log, 0)
    assert reader.catch_up() == names(200)
    assert reader.restart(follow=False).catch_up() == names(200)


ZEEK = "#separator \\x09\n#fields\tid.resp_h\tid.orig_h\tts\tproto\n"


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        (HEADER, "w,v{0},{0}\n"),
        ("Our traffic\n\ntime;note;dst;src\n", "{0};x;w;v{0}\n"),
        ("# dst src\n", "w v{0}\n"),
        (ZEEK, "w\tv{0}\t{0}\ttcp\n"),
    ],
)
def test_an_emptied_log_keeps_its_header(log, follower, header, row, restarts):
    write(log, header + row.format(0))
    for number in range(1, 4):
        assert follower.catch_up() == names(number)
        if restarts:
            follower.restart()
        write(log, row.format(number))


def test_a_header_without_rows_is_kept_too(log, follower):
    write(log, HEADER)
    follower.catch_up()
    write(log, lines(0, 2))
    assert follower.restart().catch_up() == names(2)


def test_lines_are_counted_without_a_kept_header(log, follower):
    follower.catch_up()
    write(log, lines(100, 102) + "w,v,soon\n")
    with pytest.raises(ms.InputError, match="line 3, column 'time'"):
        follower.catch_up()


def test_a_writer_that_does_not_append_leaves_zeros_before_its_rows(log, follower):
    follower.catch_up()
    write(log, bytes(log.stat().st_size) + lines(100, 110).encode())
    follower.catch_up()
    append(log, lines(110, 120))
    assert follower.catch_up() == names(120)


@pytest.mark.parametrize(("start", "rest"), [("w,v100,11", "00\n"), ("w", ",v100,1100\n"), ("w,v100,1100", "\n")])
def test_a_line_that_straddles_the_emptying(log, follower, start, rest):
    append(log, start)
    follower.catch_up()
    shutil.copy(log, log.with_name("log.1"))
    write(log, rest + lines(101, 103))
    assert follower.catch_up() == names(103) and follower.rows[100]["time"] == 1100_000_000
    assert follower.restart(log.parent, follow=False).catch_up() == names(103)
    assert take(ms.read(log.parent)).rows == follower.rows


def test_a_line_whose_rest_is_lost_is_no_edge(log, follower):
    append(log, "w,torn,1")
    follower.catch_up()
    os.utime(shutil.copy(log, log.with_name("log.1")), (0, 0))
    write(log, lines(100, 102))
    assert follower.catch_up() == names(102) and "amid a line" in follower.warnings[0]
    assert follower.restart(log.parent, follow=False).catch_up() == names(102)


def test_the_last_line_of_a_renamed_log_needs_no_line_feed(log, follower):
    append(log, lines(100, 101).strip())
    assert follower.catch_up() == names(100)
    os.utime(log.rename(log.with_name("log.1")), (0, 0))
    assert follower.catch_up() == names(101)


def test_more_followed_files_than_descriptors(tmp_path):
    paths = [write(tmp_path / f"host{n}", HEADER + lines(n, n + 1)) for n in range(150)]
    limits, reader = resource.getrlimit(resource.RLIMIT_NOFILE), Consumer(tmp_path, follow=True)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 60, limits[1]))  # noqa: PTH208
    try:
        assert reader.catch_up() == names(150)
        for number, path in enumerate(paths, 150):
            append(path, lines(number, number + 1))
        assert reader.catch_up() == names(300)
    finally:
        reader.kill()
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize(
    "oldest_first",
    [
        "fw.log.10.gz fw.log.2.gz fw.log.1 fw.log",
        "fw.log.2 fw.log.1",
        "syslog.2.gz syslog.1 syslog",
        "fw.2.log fw.1.log fw.log",
        "fw.log-20240430.gz fw.log-20240501 fw.log",
        "fw.log.2024-04-30 fw.log.2024-05-01 fw.log",
        "fw-2024-04-30.log.gz fw-2024-05-01.log fw.log",
        "fw.log.old fw.log",
        "part.1 part.2 part.10",
        "part.1.csv part.2.csv",
        "edges.csv.001 edges.csv.002",
    ],
)
def test_rotated_logs_are_read_oldest_first(tmp_path, oldest_first):
    paths = [write(tmp_path / name, f"{name} x\n") for name in oldest_first.split()]
    assert take(ms.read(tmp_path)).column("src") == oldest_first.split()
    assert take(ms.read(tmp_path / "*")).column("src") == oldest_first.split()
    if "part" not in oldest_first:  # as a shell gives them
        assert take(ms.read(sorted(paths))).column("src") == oldest_first.split()


def test_a_writer_that_starts_each_row_with_its_line_feed(log, follower):
    for number in range(100, 104):
        append(log, "\n" * (number > 100) + lines(2 * number - 100, 2 * number - 98).rstrip())
        follower.catch_up()
        shutil.copy(log, log.with_name(f"log-20240{number}"))
        os.truncate(log, 0)
    append(log, "\n")
    assert follower.catch_up() == names(108)


def empty_into_a_copy(log):
    copies = len(list(log.parent.iterdir()))
    log.with_name(f"{log.name}-2024050{copies}").write_bytes(log.read_bytes())
    os.truncate(log, 0)


@pytest.mark.parametrize("follow", [False, True])
@pytest.mark.parametrize("looks_between", [False, True])
@pytest.mark.parametrize(
    "pieces",
    [
        ["src,dst,time\nv0,w,10\n", "v", "1,w,11\nv2,w,12\n"],
        ["src,dst,time\nv0,w,10\nv1,w,1", "1\nv2,w,12\n"],
        ["v0 w 10\nv1 w 1", "1", "\nv2 w 12\n"],
        ["v0 w 10\nv1", " w 11\nv2 w ", "12\n"],
        [
            '{"src": "v0", "dst": "w", "time": 10',
            '}\n{"src": "v1", "dst": "w", "time": 11}\n{"src": "v2", "dst": "w", "time": 12',
            "}\n",
            "",
        ],
    ],
    ids=["half a first row", "half a row that is one", "in three files", "two lines running", "the same end twice"],
)
def test_a_log_that_is_emptied_amid_lines(log, pieces, follow, looks_between):
    write(log, pieces[0])
    reader = Consumer(log.parent, follow=follow)
    for piece in pieces[1:]:
        if looks_between:
            with suppress(*[ms.InputError] * (not follow)):
                reader.restart().catch_up()
        empty_into_a_copy(log)
        append(log, piece)
    for _ in range(2):
        reader.restart().catch_up()
        assert [(row["src"], row["time"] // 10**6) for row in reader.rows] == [("v0", 10), ("v1", 11), ("v2", 12)]


@pytest.mark.parametrize("header", ["", "src,dst,time\n"])
def test_a_follower_that_saw_half_a_first_row_needs_no_copy(log, follower, header):
    write(log, f"{header}10.0.")
    follower.catch_up()
    write(log, "0.1,w,5\n")
    assert follower.catch_up() == ["10.0.0.1"]


@pytest.mark.parametrize("is_taken_first", [False, True])
@pytest.mark.parametrize(("old", "new"), [("1 2\n3 4", "5 6\n"), ("1 2\n3 4", "5 6\n7 8"), ("1 2", "3 4\n")])
def test_a_whole_line_without_a_line_feed_is_not_joined_to_the_next_log(log, old, new, is_taken_first):
    write(log, old)
    reader = Consumer(log.parent)
    if is_taken_first:
        reader.catch_up()
    empty_into_a_copy(log)
    append(log, new)
    reader.restart().catch_up()
    assert [f"{row['src']} {row['dst']}" for row in reader.rows] == f"{old}\n{new}".splitlines()


def test_half_a_row_under_a_kept_header_is_no_table_of_its_own(log):
    reader = Consumer(log)
    reader.catch_up()
    write(log, "w,v100")
    with pytest.raises(ms.InputError, match="2 of 3 cells"):
        reader.restart().catch_up()
    append(log, ",1100\n")
    assert reader.restart().catch_up() == names(101)


def test_a_copy_of_half_a_row_that_may_be_of_the_last_log_is_refused(log):
    write(log, "v0 w 10\n")
    reader = Consumer(log)
    reader.catch_up()
    empty_into_a_copy(log)
    write(log, "v1 w 11\n")
    reader.restart().catch_up()
    write(log, "v")
    empty_into_a_copy(log)
    write(log, "2 w 12\n")
    for _ in range(2):
        with pytest.raises(ms.InputError, match="or the rest of b'v'"):
            reader.restart().catch_up()
    log.with_name("log-20240502").unlink()
    write(log, "v2 w 12\n")
    assert reader.restart().catch_up() == names(3)


def test_a_blank_rotation_does_not_make_a_log_forget_its_header(log):
    write(log.with_name("log.2"), "\n")
    reader = Consumer(log)
    reader.catch_up()
    shutil.copy(log, log.with_name("log.1"))
    write(log, lines(100, 102))
    assert reader.restart(log.parent).catch_up() == names(102)
