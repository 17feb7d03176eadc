import subprocess
import sys
from inspect import signature
from pathlib import Path

import pytest
from command_line import COMMAND, write

import mnemonic_store as ms
from mnemonic_tools.run.command import run


@pytest.mark.parametrize(
    "line", ["--help", "run --help", "explain --help", "show --help", "replay --help", "inspect s", "inspect s --json"]
)
def test_quick_commands_import_nothing_heavy(filled, line):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *line.split()]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {entry.rpartition("|")[2].strip().partition(".")[0] for entry in report.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "pyarrow"}


@pytest.mark.parametrize("verb", ["", "run", "generate", "generate stream"])
def test_help_shows_no_type_beside_a_flag(cli, verb):
    shown = cli(f"{verb} --help").out
    assert "--help" in shown
    assert "bool" not in shown


@pytest.mark.parametrize(
    "line", ["inspect s", "check s", "compact s", "reset s", "backup s t", "query s -q hop.cypher"]
)
def test_only_run_creates_a_store(cli, line):
    message = cli(line, status=1).err
    assert message.startswith("error: ")
    assert "damaged" not in message
    assert not Path("s").exists()


def test_every_option_of_read_is_a_flag_of_run():
    assert set(signature(ms.read).parameters) - {"paths"} <= set(signature(run).parameters)


@pytest.mark.parametrize(
    ("failure", "message"),
    [
        (MemoryError(), "error: out of memory"),
        (PermissionError(13, "Permission denied", "s"), "error: s: Permission denied\n"),
        (ms.InputError("no vertex \x1b[31m\n  ^"), "error: no vertex \\x1b[31m\n  ^\n"),
    ],
)
def test_a_failure_is_told_in_plain_words(cli, monkeypatch, failure, message):
    def fail(*_, **__):
        raise failure

    monkeypatch.setattr("mnemonic_store._api.opening.open", fail)
    assert cli("inspect s", status=1).err.startswith(message)


def test_no_verb_sends_the_data_s_control_characters_to_the_terminal(cli):
    odd = "\x1b[2J\u202e"
    write(f"{odd}.csv", f"src,dst,time,label,{odd}\nA,{odd},1,{odd},{odd}\nA,B,{odd},x,y\n")
    write("q.cypher", f"MATCH (a)-[x]->(b) WHERE x.`{odd}` = '{odd}' RETURN *")
    lines = [f"run {odd} {odd}.csv -q q.cypher --on-error skip", f"query {odd} -q q.cypher", f"explain {odd} --search"]
    lines += [f"inspect {odd}{flags}" for flags in ("", " --json", " --vertex A")]
    lines += [f"{verb} {odd}" for verb in ("check", "compact", "reset")] + [f"backup {odd} {odd}2"]
    for line in lines:
        outcome = cli(line)
        assert "[2J" in outcome.out + outcome.err
        assert not {"\x1b", "\u202e"} & set(outcome.out + outcome.err), line
