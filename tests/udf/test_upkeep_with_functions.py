"""`check`, `compact` and `reset` on a store whose query has an edge matcher, with its plugin and without."""

from pathlib import Path

import pytest

from mnemonic_tools.main import main

PLUGIN = "import mnemonic_store as ms\n@ms.edge_matcher\ndef shell(edge, position):\n    return edge.port == 22\n"


def test_they_do_all_with_the_plugin_and_say_what_they_skip_without_it(tmp_path, monkeypatch, capfd):
    def said(line, status=0):
        with pytest.raises(SystemExit) as ending:
            main(line.split())
        out, err = capfd.readouterr()
        assert ending.value.code == status, err
        return out + err

    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(PLUGIN)
    Path("hops.cypher").write_text("// @edge_matcher shell\nMATCH (a)-->(b)-->(c)")
    Path("flows.csv").write_text("src,dst,time,port\na,b,1,22\nb,c,2,22\nc,d,3,80\n")
    assert '"added": 1' in said("run s flows.csv --query hops.cypher --plugin mine.py --count --memory-window 0")
    for verb, status in (("check", 0), ("compact", 0), ("reset", 2)):
        assert "'shell'" in said(f"{verb} s", status)
        assert "'shell'" not in said(f"{verb} s --plugin mine.py")
    assert said("check s --plugin mine.py") == "s is sound\n"
