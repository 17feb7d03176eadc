"""Set FUZZ_EXAMPLES to search for longer than the test suite does."""

import csv
import io
import json
import os
import re
from contextlib import contextmanager
from unittest import mock

import pyarrow as pa
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reading import take, write
from test_flow_logs import LOGS
from test_text_tables import SAVED

import mnemonic_store as ms
from mnemonic_store._inputs.text import csv as cells
from mnemonic_store._inputs.text import line_blocks, streams
from mnemonic_store._inputs.text.dialect import Dialect

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 0))
fuzz = settings(max_examples=EXAMPLES or 40, derandomize=not EXAMPLES, deadline=None, database=None)

SAMPLES = [
    *(text * 2 for text, _ in LOGS.values()),
    *SAVED.values(),
    "t 3 2\nv 0 A\nv 1 B\ne 0 1 x\n-e 0 1\n-v 0\n",
    "%%MatrixMarket matrix coordinate real general\n2 3 2\n1 2 0.5\n2 3 7\n",
    "Payments,,\n\nann,bob,1\n#ops,cy,2\n",
    "src,dst,features\na,b,1,2\nb,c,3,4\n",
    "#Version: 1.5\n#Fields: date time src-ip dst-ip\n2024-05-02 10:00:00 a b\n#Fields: time src dst\n5 a -\n",
    '[{"first":"2024-03-01T12:00:00","proto":1,"icmp_type":3,"icmp_code":1,"src6_addr":"0::1","dst6_addr":"::2"}]',
    "% asym positive\n1 2 1 10\n2 3 1 11\n",
    'op,src,dst,time,note\n+,a,b,14/03/2024 1:00 PM,"x\ny"\n-,a,b,,\n+,a,b,"Mar 15, 2024 12:00 Europe/Berlin",true\n',
    '{"src":1,"dst":"b","time":1.5,"x":{"y":[1,2]},"z":null}\n{"src":2,"dst":"c","time":2,"x":{"y":[]},"z":true}\n',
]
SPLINTERS = [
    *(bytes([byte]) for byte in b'\n\r\t ,;|"#%{}[]:.-\\\0\xff'),
    *(
        text.encode()
        for text in ("null", "1e999", "9" * 25, "0x", "\ufeff", "\\ud800", "٣", "\u00a0", '""', "\n\n", "src")
    ),
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from([b"", *SPLINTERS])), min_size=1, max_size=4
)
WORDS = st.text(st.sampled_from('ab,;"\n\t é#\\'), max_size=6).map(lambda middle: f"x{middle}y")
INTEGER_CELLS = st.integers(-(2**64), 2**64).map(str) | st.sampled_from(["", "-", "-0", "007", "1.5", " 1", "1-"])
TEXT_CELLS = st.sampled_from(["", "-", "--", "(empty)", "é", "a b", "a\tb", "a,b", "a\rb"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "input"


@contextmanager
def in_pieces(size):
    with mock.patch.object(streams, "PIECE_BYTES", size), mock.patch.object(line_blocks, "BLOCK_LINES", 4):
        yield


@fuzz
@given(st.sampled_from(SAMPLES), EDITS, st.sampled_from([40, 1 << 20]), st.booleans())
def test_damage_gives_rows_or_an_input_error(path, sample, edits, piece_bytes, sort):
    data = sample.encode() if isinstance(sample, str) else sample
    for where, length, splinter in edits:
        at = int(where * len(data))
        data = data[:at] + splinter + data[at + length :]
    write(path, data)
    with in_pieces(piece_bytes):
        stopped = take(ms.read(path))
        source = ms.read(path, on_error="skip", sort=sort, rejects=os.devnull)
        skipped = take(source)
    if not sort:
        assert skipped.rows[: len(stopped.rows)] == stopped.rows
        assert source.tally.read == len(skipped.rows) + source.tally.skipped
        assert stopped.error or (skipped.rows, source.tally.skipped) == (stopped.rows, 0)
    assert (stopped.error or "").isprintable()


@fuzz
@given(
    st.lists(st.tuples(WORDS, WORDS, st.integers(-(2**63), 2**63 - 1), WORDS), min_size=1, max_size=12),
    st.sampled_from([",", ";", "\t", "|", "json"]),
    st.sampled_from(["utf-8", "utf-16"]),
    st.integers(40, 200),
    st.integers(1, 12),
)
def test_what_is_written_is_read_back_across_a_stop(path, rows, separator, encoding, piece_bytes, stop):
    names = ("src", "dst", "number", "note")
    records = [dict(zip(names, row, strict=True)) for row in rows]
    text = io.StringIO()
    if separator == "json":
        text.writelines(json.dumps(record) + "\n" for record in records)
    else:
        csv.writer(text, delimiter=separator).writerows([names, *rows])
    write(path, text.getvalue().encode(encoding))
    source_offsets = {}
    with in_pieces(piece_bytes):
        # A number such as 19000101 would be asked about, as it may be a time.
        first, rest = (take(ms.read(path, columns="time="), source_offsets, limit) for limit in (stop, None))
    assert (first.error, rest.error, first.rows + rest.rows) == (None, None, records)


@settings(fuzz, max_examples=EXAMPLES or 120)
@given(
    st.lists(st.tuples(INTEGER_CELLS, TEXT_CELLS, INTEGER_CELLS), min_size=1, max_size=4),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([(), ("-", "(empty)")]),
)
@example([("1", "é", "-20"), ("", "(empty)", "-")], "\r\n", ("-", "(empty)"))
def test_the_compiled_splitter_agrees_with_arrow(rows, ending, unset):
    text = line_blocks.Text("".join(",".join(row) + ending for row in rows).encode(), 1, len(rows))
    dialect, types = Dialect(",", ("a", "b", "c"), unset=unset), {"a": pa.int64(), "c": pa.int64()}
    with mock.patch.object(cells, "COMPILED_BYTES", 0), mock.patch.object(cells, "_read", wraps=cells._read) as arrow:
        compiled = cells.split(text, dialect, types)
    expected = cells.split(text, dialect, types)
    assert (compiled.columns, compiled.faults) == (expected.columns, expected.faults)
    integer = r"(-?\d{1,17}|-)?" if unset else r"(-?\d{1,17})?"
    if all(re.fullmatch(rf"{integer},[^,\t\r]*,{integer}", ",".join(row)) for row in rows):
        assert not arrow.called, "the compiled splitter takes plain lines itself"
