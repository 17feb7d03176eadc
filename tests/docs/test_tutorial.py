"""Runs the tutorial and the README word for word, and compares what they print with what they promise."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from mnemonic_tools.main import main

ROOT = Path(__file__).parents[2]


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


def run(command):
    """Returns the exit status. What needs no shell runs in this process, which saves loading the engine anew."""
    program, *arguments = shlex.split(command.replace("\\\n", " "))
    if program == "mnemonic-store" and "|" not in arguments:
        with pytest.raises(SystemExit) as ending:
            main(arguments)
        return ending.value.code
    python = shlex.quote(sys.executable)
    programs = f'python() {{ {python} "$@"; }}; mnemonic-store() {{ python -m mnemonic_tools "$@"; }}'
    return subprocess.run(["bash", "-o", "pipefail", "-c", f"{programs}\n{command}"]).returncode


def test_the_tutorial_prints_what_it_says(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    for command, shown in steps((ROOT / "docs" / "tutorial.md").read_text()):
        status, printed = run(command), "".join(capfd.readouterr())
        assert status == 0, printed
        assert fits(shown, printed), f"$ {command}\n{printed}"
    assert "203.0.113.99" in Path("findings.html").read_text()


def test_the_examples_of_the_readme_find_the_attack(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    readme = (ROOT / "README.md").read_text()
    for command in re.findall(r"^mnemonic-store .*", readme, re.M):
        assert run(command) == 0, capfd.readouterr().err
    assert "pc-117" in Path("found.html").read_text()
    capfd.readouterr()
    exec(re.search(r"^```python\n(.*?)^```", readme, re.M | re.S)[1], {})
    assert capfd.readouterr().out == "pc-117 reached dc-1 at 2024-03-05 02:24:00+00:00\n"
