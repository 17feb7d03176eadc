import json

import mnemonic_store as ms


def test_erase_prints_the_rows_that_go(cli, tmp_path):
    with ms.open(tmp_path / "s") as store:
        store.watch("q", "MATCH (a)-->(b) RETURN a, b")
        store.ingest({"src": ["ann", "bob", "cy"], "dst": ["bob", "cy", "di"], "time": [1, 2, 3]})
    done = cli(f"erase {tmp_path / 's'} --vertex ann --vertex di")
    assert [(row["reason"], row["match"]) for row in map(json.loads, done.out.splitlines())] == [
        ("deleted", {"a": "ann", "b": "bob"}),
        ("deleted", {"a": "cy", "b": "di"}),
    ]
    assert "erased 2 names and 2 edges" in done.err
    with ms.open(tmp_path / "s", readonly=True) as store:
        assert store.info()["vertices"] == 2 and store.check() == []
    assert "there is no store" in cli(f"erase {tmp_path / 'none'} --vertex ann", status=1).err
