import gzip
import json

import pytest
from consumer import Consumer, impatient  # noqa: F401
from reading import take, write

import mnemonic_store as ms


def zeek_log(kind, src, as_json=False):
    row = {"ts": 1.5, "uid": "C1", "id.orig_h": src, "id.resp_h": "10.0.0.9", "proto": "udp"}
    row = {"ts": 1.5, "gaps": 0} if kind == "capture_loss" else row
    if as_json:
        return json.dumps(row) + "\n"
    fields, values = ("\t".join(map(str, cells)) for cells in (row, row.values()))
    return f"#separator \\x09\n#path\t{kind}\n#fields\t{fields}\n{values}\n"


@pytest.fixture(params=[False, True], ids=["tsv", "json"])
def logs(tmp_path, request):
    (tmp_path / "2024-05-01").mkdir()
    for kind in ("conn", "dns", "capture_loss"):
        write(tmp_path / f"{kind}.log", zeek_log(kind, kind, request.param))
        archived = gzip.compress(zeek_log(kind, f"old {kind}", request.param).encode())
        write(tmp_path / "2024-05-01" / f"{kind}.00:00:00-01:00:00.log.gz", archived)
    write(tmp_path / "stderr.log", "listening on eth0\n")
    return tmp_path


@pytest.mark.parametrize("name", ["", "*"])
def test_a_directory_gives_its_connections_and_names_the_rest(logs, name):
    taken = take(ms.read(logs / name))
    assert taken.column("src") == ["old conn", "conn"]
    assert "Passed over: capture_loss, dns, stderr" in taken.warnings[0]


@pytest.mark.parametrize("name", ["dns.log", "dns.*"])
def test_another_log_is_read_when_it_is_named(logs, name):
    assert take(ms.read(logs / name)).column("src") == ["dns"]


def test_a_directory_without_connections_is_an_error(tmp_path):
    write(tmp_path / "dns.log", zeek_log("dns", "a"))
    with pytest.raises(ms.InputError, match="dns and no conn log"):
        ms.read(tmp_path)


@pytest.mark.usefixtures("impatient")
def test_a_followed_directory(tmp_path):
    follower, dns = Consumer(tmp_path, follow=True), write(tmp_path / "dns.log", "")
    follower.catch_up()
    write(dns, zeek_log("dns", "a"))
    write(tmp_path / "conn.log", zeek_log("conn", "b"))
    assert follower.catch_up() == ["b"] and len(follower.warnings) == 1
    follower.kill()
