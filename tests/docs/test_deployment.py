"""The deployment in docs/operations.md: its commands run, and its alerts name metrics that exist."""

import re
import shlex
import time
from pathlib import Path

import pytest

from mnemonic_tools.main import main

PAGE = (Path(__file__).parents[2] / "docs" / "operations.md").read_text(encoding="utf-8")
DEPLOYMENT = PAGE[PAGE.index("## A whole deployment") : PAGE.index("## Rules from a directory")]


def test_the_deployment_reports_a_blocked_address_and_has_the_metrics_of_its_alerts(tmp_path, capfd):
    def run(line):
        """Without what would wait for ever, or leave this machine."""
        once = re.sub(r"--follow|--idle-advance \w+|--post \S+|\\\n", "", line)
        with pytest.raises(SystemExit, match="0"):
            main(shlex.split(re.sub(r"/(etc|var/lib)/mnemonic|/opt/zeek/logs", str(tmp_path), once)))
        return capfd.readouterr().out

    files = {
        "rules/blocked.cypher": re.findall(r"```cypher\n(.*?)```", DEPLOYMENT, re.S)[0],
        "rules/blocklist.txt": "203.0.113.9\n",
        "hosts.csv": "name,label\n10.0.0.7,Desk\n",
        "current/flows.csv": f"src,dst,time\n10.0.0.7,203.0.113.9,{int(time.time())}\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    writer, consumer, metrics = map(run, re.findall(r"bin/mnemonic-store ((?:\\\n|[^\n>])*)", DEPLOYMENT))
    assert '"added": 1' in writer
    assert '"remote": "203.0.113.9"' in consumer
    alerted = set(re.findall(r"mnemonic_\w+", DEPLOYMENT))
    assert len(alerted) > 5
    assert alerted <= set(re.findall(r"^mnemonic_\w+", metrics, re.M))
