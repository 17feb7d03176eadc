"""Bad rows, damaged files and the limits on input."""

import bz2
import gzip
import json
import lzma

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard
from reading import take, write

import mnemonic_store as ms
from mnemonic_store._inputs.text import compression

CODECS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstandard.compress}
BEFORE = b'src,dst,time,op\n\n# comment\nZo\xc3\xab,"two\nlines",1,+\nZo\xc3\xab,b,2,+\n'
BAD = {
    b"a,b": "line 7, column 'time': is missing",
    b"a,b,3,+,5": "line 7: has 5 cells where 4",
    b",b,3,+": "line 7, column 'src': an empty value",
    b"a,b,soon,+": "line 7, column 'time': 'soon'",
    b"a,b,\x1b[2J,+": r"'\x1b[2J'",
    b"a,b,3,?": "line 7, column 'op': '?'",
    b'a,"b,3,+': "line 7: has a stray quote",
    b"a,b\rc,3,+": "line 7: has a stray quote or carriage return",
    b"a,\xff,3,+": "line 7: has bytes that are not text",
    b"a,b\0,3,+": "line 7: has bytes that are not text",
    b"a," + b"b" * 2**20 + b",3,+": "line 7: is longer than the limit of 1 MiB",
}


@pytest.mark.parametrize("row", BAD, ids=lambda row: repr(row[:16]))
def test_stop_and_skip(tmp_path, row):
    path = write(tmp_path / "edges.csv", BEFORE + row + b"\ny,z,4,+\n")
    stopped = take(ms.read(path))
    assert stopped.ends == [("Zoë", "two\nlines"), ("Zoë", "b")]
    assert stopped.error.startswith(str(path)) and BAD[row] in stopped.error and "--on-error skip" in stopped.error

    source = ms.read(path, on_error="skip", rejects=tmp_path / "rejects")
    skipped = take(source)
    assert skipped.ends == [*stopped.ends, ("y", "z")] and "skipped 1 bad row;" in skipped.warnings[0]
    assert (source.tally.read, source.tally.skipped, source.bytes_read) == (4, 1, source.bytes_total)
    reject = json.loads((tmp_path / "rejects").read_text())
    assert reject["line"] == 7 and reject["row"].startswith(row[:2].decode())


@pytest.mark.parametrize("sort", [False, True])
def test_the_store_reports_late_and_refused_rows(tmp_path, sort):
    path = write(tmp_path / "edges", "a b 1\n\nc d 2\ne f 3\n")
    source = ms.read(path, sort=sort, on_error="skip", rejects=tmp_path / "rejects")
    [chunk] = filter(len, source.chunks({}))
    chunk.on_late(np.array([1]))
    chunk.on_refused(2, "jumps too far")
    late, refused = map(json.loads, (tmp_path / "rejects").read_text().splitlines())
    assert (late["line"], late["row"]) == (3, {"src": "c", "dst": "d", "time": 2} if sort else "c d 2")
    assert (refused["line"], refused["cause"], chunk.locate(2)) == (4, "jumps too far", f"{path}, line 4")
    assert (source.tally.read, source.tally.skipped) == (3, 1)


def test_rejects_are_never_an_input(tmp_path):
    path = write(tmp_path / "edges", "a b\n")
    with pytest.raises(ms.UsageError, match="both an input"):
        ms.read(path, rejects=path)
    assert take(ms.read(tmp_path, rejects=write(tmp_path / "rejects", "{}\n"))).ends == [("a", "b")]


@pytest.mark.parametrize("codec", CODECS)
def test_compression(load, codec):
    members = [CODECS[codec]("".join(f"{n} {n + 1}\n" for n in range(at, at + 500)).encode()) for at in (0, 500)]
    assert load(b"".join(members)).column("src") == list(map(str, range(1000)))
    cut = load(members[0] + members[1][:-9])
    assert cut.ends[:500] == [(str(n), str(n + 1)) for n in range(500)] and "cut short" in cut.error
    assert "cannot be expanded" in load(members[0] + b"this is not compressed").error


@pytest.mark.parametrize("codec", CODECS)
def test_a_bomb_is_refused(load, monkeypatch, codec):
    monkeypatch.setattr(compression, "_HARMLESS_BYTES", 2**20)
    assert "limit of 1 MiB" in load(CODECS[codec](b"a" * 2**20) * 1000).error
    comments = CODECS[codec]((b"#" * 2**16 + b"\n") * 16)
    assert "decompression bomb" in load(CODECS[codec](b"a b\n") + comments * 1000).error


def test_skipping_does_not_go_on_through_an_endless_line(load):
    taken = load(gzip.compress(b"a b\n") + gzip.compress(b"a" * 2**20) * 1000, on_error="skip")
    assert taken.ends == [("a", "b")] and "line 2: is longer than the limit of 1 MiB" in taken.error


def test_parquet(tmp_path, load):
    pq.write_table(pa.table({"src": [1, 2, None], "dst": [2, 3, 4]}), tmp_path / "edges")
    data = (tmp_path / "edges").read_bytes()
    for taken in (load(data), load(gzip.compress(data))):
        assert taken.ends == [(1, 2), (2, 3)] and "row 3, column 'src'" in taken.error
    assert "cannot be read as Parquet" in load(data[:-20]).error


@pytest.mark.parametrize("names", [[b"ann", b"Zo\xeb"], [b"Zo\xc3", b"\xabe"]])
@pytest.mark.parametrize("kind", [pa.string(), pa.large_string()])
def test_parquet_whose_texts_are_not_utf8(tmp_path, load, names, kind):
    texts = pa.array(names, pa.binary() if kind == pa.string() else pa.large_binary()).view(kind)
    pq.write_table(pa.table({"src": texts, "dst": ["a", "b"]}), tmp_path / "edges")
    taken = load((tmp_path / "edges").read_bytes())
    assert not taken.ends and "Invalid UTF8" in taken.error


def test_missing_files(tmp_path):
    for name in ("absent", "*.csv", ""):
        with pytest.raises(ms.InputError, match=r"no such file|no files"):
            ms.read(tmp_path / name)


@pytest.mark.parametrize("content", ["src,dst\na,b\n", '{"src": "a", "dst": "b", "line": 1}\n', "\x89PNG\0"])
def test_rejects_go_into_no_other_file(tmp_path, content):
    edges, other = write(tmp_path / "edges", "a b 1\nc d soon\n"), write(tmp_path / "other", content)
    with pytest.raises(ms.UsageError, match="other than rejected rows"):
        take(ms.read(edges, on_error="skip", rejects=other))
    assert other.read_bytes() == content.encode()
    for _ in range(2):
        take(ms.read(edges, on_error="skip", rejects=tmp_path / "rejects"))
    assert len((tmp_path / "rejects").read_text().splitlines()) == 2
