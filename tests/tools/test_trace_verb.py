from pathlib import Path

import pytest
from outputs import OUTPUTS, records

ROWS = [
    {"vertex": "C", "via": "B", "id": 1, "time": 2, "hops": 1},
    {"vertex": "D", "via": "C", "id": 2, "time": 12, "hops": 2},
    {"vertex": "E", "via": "D", "id": 3, "time": 13, "hops": 3},
]


@pytest.fixture(autouse=True)
def store(cli):
    cli("run s flows.csv")


def test_each_option_narrows_the_rows(cli):
    assert cli("trace s B").lines == ROWS
    assert cli("trace s B --until 12").lines == cli("trace s B --max-hops 2").lines == ROWS[:2]
    assert cli("trace s B --where e.port<>$port --param port=22").lines == ROWS[:1]
    assert [line["vertex"] for line in cli("trace s D --backward --since 2").lines] == ["C", "B"]


@pytest.mark.parametrize("output", OUTPUTS)
def test_it_writes_each_format_beside_a_page(cli, output):
    assert cli(f"trace s B -o {output} --html tree.html").out == ""
    assert records(output) == [{name: str(value) for name, value in row.items()} for row in ROWS]
    assert "from B" in Path("tree.html").read_text()


def test_a_page_replaces_only_a_page(cli):
    cli("trace s B --html tree.html")
    cli("trace s E --html tree.html")
    assert "--overwrite" in cli("trace s B --html flows.csv", status=2).err
