import json

import pytest
from command_line import FLOWS, HOP, RELAY, Outcome, ring, write

from mnemonic_tools.main import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs a command line in this process, in a directory that holds flows.csv, hop.cypher and relay.cypher."""
    monkeypatch.chdir(tmp_path)
    write("flows.csv", FLOWS)
    write("hop.cypher", HOP)
    write("relay.cypher", RELAY)

    def call(line, status=0):
        with pytest.raises(SystemExit) as ending:
            main(line.split() if isinstance(line, str) else line)
        outcome = Outcome(ending.value.code, *capfd.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return call


@pytest.fixture
def info(cli):
    return lambda store="s": json.loads(cli(f"inspect {store} --json").out)


@pytest.fixture
def filled(cli):
    """The store `s`, with `relay` standing and most of its edges on disk."""
    write("ring.csv", ring(400))
    cli("run s ring.csv -q relay.cypher --count --window 60 --memory-window 10 --batch-size 8")
