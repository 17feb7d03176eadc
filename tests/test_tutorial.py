"""Runs the tutorial's commands word for word, and compares what they print with what it shows."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def steps(text):
    """Each command of the `console` blocks, with the lines after it."""
    for block in re.findall(r"^```console\n(.*?)^```", text, re.M | re.S):
        for step in re.split(r"^\$ ", block, flags=re.M)[1:]:
            yield re.fullmatch(r"((?:[^\n]*\\\n)*[^\n]*)\n(.*)", step, re.S).groups()


def fits(shown, printed):
    """A line of `...` stands for any lines. How long a run takes varies."""
    shown, printed = (re.sub(r" in [\d.]+ s:", " in a moment:", text) for text in (shown, printed))
    parts = map(re.escape, re.split(r"^\.\.\.\n", shown, flags=re.M))
    return re.fullmatch(r"(?:.*\n)+?".join(parts), printed)


def test_the_tutorial_prints_what_it_says(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    python = shlex.quote(sys.executable)
    programs = f'python() {{ {python} "$@"; }}; mnemonic-store() {{ python -m mnemonic_tools "$@"; }}; set -o pipefail'
    tutorial = list(steps((ROOT / "docs" / "tutorial.md").read_text()))
    for command, shown in tutorial:
        done = subprocess.run(
            ["bash", "-c", f"{programs}\n{command}"],
            cwd=tmp_path,
            env=os.environ | {"PYTHONUNBUFFERED": "1"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.returncode == 0, done.stdout
        assert fits(shown, done.stdout), f"$ {command}\n{done.stdout}"
    assert "203.0.113.99" in (tmp_path / "findings.html").read_text()
