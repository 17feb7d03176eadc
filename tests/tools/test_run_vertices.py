import json
from pathlib import Path


def test_the_file_of_vertices_changes_those_with_live_edges(cli, info):
    def run(vertices, words=""):
        Path("hosts.csv").write_text(f"name,label,owner\n{vertices}\n")
        lines = map(json.loads, cli(f"run s {words} --vertices hosts.csv").out.splitlines())
        return [(line.get("reason", "added"), line["event"], line["match"]["a"]) for line in lines], info()["events"]

    Path("edges.csv").write_text("src,dst,time\na,b,1\nc,d,2\n")
    Path("bad.cypher").write_text("MATCH (a:Bad)-->(b) WHERE a.owner = 'ann' RETURN a")
    assert run("a,Good,ann\nidle,Good,bob", "edges.csv -q bad.cypher") == ([], 2)
    assert run("a,,\nidle,Bad,ann") == ([], 2)
    assert run("a,Bad,") == ([("added", 2, "a")], 3)
    assert run("a,Bad,") == ([], 3)
    assert run("a,,bob") == ([("changed", 3, "a")], 4)
