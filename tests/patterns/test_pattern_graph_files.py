"""Patterns in the `.graph` format."""

import subprocess
import sys

import pytest

from mnemonic_store import PatternError
from mnemonic_store._patterns import parse


def test_a_graph_file_equals_its_cypher():
    graph = parse("# a path\nt 3 2\r\nv 0 8 1\r\nv 1 3\n\n  v 2\ne 0 1 5\ne 2 1\n")
    cypher = parse("MATCH (v0:`8`), (v1:`3`), (v2), (v0)-[e0:`5`]-(v1), (v2)-[e1]-(v1)")
    for part in ("vertices", "edges", "conditions", "columns", "within"):
        assert getattr(graph, part) == getattr(cypher, part)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("v 0 1\ne 0 1", "line 2.*vertex `1` is not declared"),
        ("v 0 1\nv 0 2", "line 2.*declared twice"),
        ("v 0 1\nv 1 1\n-e 0 1", "line 3.*a line of a .graph pattern"),
        ("t 1 0\nv 0 1", "no edge"),
        ("v 0 1\nv 1 1\nv 2 1\ne 0 1", "line 3.*not connected"),
        ("".join(f"v {n} 0\n" for n in range(33)), "limit of 32 vertices"),
        ("v 0 0\n" + "e 0 0\n" * 65, "limit of 64 edges"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(PatternError, match=message):
        parse(text)


def test_a_graph_file_does_not_load_the_cypher_parser():
    script = "import sys, mnemonic_store._patterns as p; p.parse('v 0 0\\ne 0 0'); print('lark' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
