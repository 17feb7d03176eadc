"""The test is the writer. The reader runs only while it is asked for a chunk, so the two never race."""

import gzip
import os
import subprocess
import sys

import pytest
from consumer import append, impatient  # noqa: F401
from reading import rows_of, write

import mnemonic_store as ms

pytestmark = pytest.mark.usefixtures("impatient")


def news(chunks):
    """The sources of the edges that come before the reader has been quiet for a while."""
    found, quiet = [], 0
    for chunk in chunks:
        found += [row["src"] for row in rows_of(chunk)]
        if (quiet := 0 if len(chunk) else quiet + 1) == 12:
            break
    return found


def test_a_growing_file_and_its_half_written_line(tmp_path):
    path = write(tmp_path / "log", "")
    chunks = ms.read(path, follow=True).chunks({})
    for text, expected in [
        ("", []),
        ("Title\n", []),
        ("src,dst\n", []),
        ("a,b\nc", ["a"]),
        ("c,d", []),
        ("\n", ["cc"]),
    ]:
        append(path, text)
        assert news(chunks) == expected


@pytest.mark.parametrize("again", [False, True])
@pytest.mark.parametrize("pattern", ["log", "log*"])
def test_rotation(tmp_path, pattern, again):
    path = write(tmp_path / "log", "src,dst\na,x\n")
    chunks = ms.read(tmp_path / pattern, follow=True, again=again).chunks({})
    assert news(chunks) == ["a"]
    old = path.rename(tmp_path / "log.1")
    write(path, "")
    assert news(chunks) == []
    append(old, "b,x\n")
    write(path, "dst,src\nx,c\n")
    assert news(chunks) == ["b", "c"]
    write(tmp_path / "log.1.gz", gzip.compress(old.read_bytes()))
    old.unlink()
    assert news(chunks) == []


def test_a_file_that_is_emptied_and_filled_again(tmp_path):
    path = write(tmp_path / "log", "a x\n")
    chunks = ms.read(path, follow=True).chunks({})
    assert news(chunks) == ["a"]
    write(path, "b x\nc x\n")
    assert news(chunks) == ["b", "c"]


def test_new_files_in_a_directory_and_old_ones_that_grow(tmp_path):
    chunks = ms.read(tmp_path, follow=True).chunks({})
    assert news(chunks) == []
    os.utime(write(tmp_path / "1", "a x\n"), (0, 0))
    write(tmp_path / "2", "b x\n")
    assert news(chunks) == ["a", "b"]
    append(tmp_path / "1", "c x\n")
    assert news(chunks) == ["c"]


@pytest.mark.parametrize("follow", [False, True])
def test_a_pipe_delivers_without_waiting_for_its_end(tmp_path, follow):
    os.mkfifo(path := tmp_path / "pipe")
    source = ms.read(path, follow=follow)
    chunks = source.chunks({})
    assert news(chunks) == [] and source.bytes_total is None
    with path.open("wb", buffering=0) as pipe:
        pipe.write(b"a x\nb")
        assert news(chunks) == ["a"]
        pipe.write(b" x")
    assert [row["src"] for chunk in chunks for row in rows_of(chunk)] == ["b"]


def test_standard_input():
    program = "import mnemonic_store as ms; "
    program += "print([(len(c), c.offsets_after) for c in ms.read('-').chunks({}) if len(c)])"
    done = subprocess.run([sys.executable, "-c", program], input=gzip.compress(b"a b\nc d\n"), capture_output=True)
    assert done.stdout == b"[(2, None)]\n"
