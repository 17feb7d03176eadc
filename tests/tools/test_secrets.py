"""A URL's password or token appears in no message and no file."""

from pathlib import Path

import pytest

import mnemonic_store as ms
from mnemonic_store._base.urls import redacted, without_secrets


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("ftp://ann:hunter2@host/a.csv", "ftp://***@host/a.csv"),
        ("ftp:/ann:hunter2@host:21/a.csv", "ftp:/***@host:21/a.csv"),
        ("ftp://ann:hun/t@er #2@host/a.csv", "ftp://***@host/a.csv"),
        ("ftp://ann:hun?t=er2@host/a.csv", "ftp://***"),
        ("https://hunter2@host/a.csv", "https://***@host/a.csv"),
        ("https://host/a.csv?sig=hunter2&se=1", "https://host/a.csv?***"),
        ("https://host:8/a.csv?user=a@b&sig=hunter2", "https://***"),
        ("simplecache::s3://key:hunter2@bucket/a.csv", "simplecache::s3://***@bucket/a.csv"),
        ("s3://bucket/ann@host/day-?.csv", "s3://bucket/ann@host/day-?.csv"),
        ("logs/ann:1@host?a=b", "logs/ann:1@host?a=b"),
    ],
)
def test_what_is_hidden(name, shown):
    assert redacted(name) == shown


def test_each_url_in_a_message_is_redacted():
    assert without_secrets("ftp://a:b@c and\n'ftp://d:e@f'") == "ftp://***@c and\n'ftp://***@f'"


@pytest.mark.parametrize(
    "line",
    [
        *("run URL flows.csv", "run t URL", "run t URL --follow", "run t flows.csv -q URL", "run t flows.csv -o URL"),
        *("run t flows.csv --vertices URL", "run t flows.csv --rejects URL", "run t flows.csv --plugin URL"),
        *("run t -q hop.cypher --param a=@URL", "run t --threads URL", "run t --window URL", "URL", "check s URL"),
        *("query URL -q hop.cypher", "query s -q hop.cypher -o URL", "explain URL", "show URL", "show s --html URL"),
        *("inspect URL", "check URL", "compact URL", "reset URL", "backup s URL", "demo URL"),
        *("generate stream -o URL", "generate queries URL drawn", "generate queries flows.csv URL"),
        *("replay flows.csv -q URL", "replay flows.csv -q hop.cypher --window 5 --count --scheduler URL"),
    ],
)
def test_no_verb_repeats_a_password(cli, line):
    cli("run s flows.csv")
    before = set(Path().rglob("*"))
    outcome = cli(line.replace("URL", "nowhere://ann:hunter2@host/a"), status=2)
    assert "hunter2" not in outcome.out + outcome.err
    assert set(Path().rglob("*")) == before


def test_a_program_makes_no_directory_of_a_url(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ms.open("s") as store:
        for make in (ms.open, store.backup):
            with pytest.raises(ms.StoreError, match=r"nowhere:/\*\*\*@host/a is a URL"):
                make("nowhere://ann:hunter2@host/a")
    assert list(Path().iterdir()) == [Path("s")]
