"""Cached machine code is used again until a file that went into it changes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mnemonic_engine

ROUTINE = """
from mnemonic_engine.native.jit import routine

@routine
def answer() -> int:
    return {}
"""
RELAY = """
from mnemonic_engine.native.jit import routine
{}

@routine
def relayed() -> int:
    return {}
"""
CALLER = """
from mnemonic_engine.native.jit import kernel
from .relay import relayed

@kernel
def ask() -> int:
    return relayed()
"""


@pytest.mark.parametrize(
    ("statement", "call"),
    [
        ("from ..primitives.edited import answer", "answer()"),
        ("from mnemonic_engine.primitives import (\n    edited,\n)", "edited.answer()"),
        ("import mnemonic_engine.primitives.edited as edited", "edited.answer()"),
    ],
)
def test_editing_a_routine_compiles_its_callers_anew(tmp_path, statement, call):
    engine = shutil.copytree(Path(mnemonic_engine.__file__).parent, tmp_path / "mnemonic_engine")
    (engine / "search/relay.py").write_text(RELAY.format(statement, call))
    (engine / "search/caller.py").write_text(CALLER)
    cache = tmp_path / "cache"
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "MNEMONIC_STORE_CACHE": str(cache)}

    def ask():
        command = [sys.executable, "-B", "-c", "from mnemonic_engine.search.caller import ask; print(ask())"]
        answer = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, check=True).stdout
        return int(answer), len(list(cache.rglob("*.nbc")))

    (engine / "primitives/edited.py").write_text(ROUTINE.format(1))
    assert ask() == (1, 1)
    (engine / "primitives/sorting.py").write_text("# The kernel does not call this module.")
    assert ask() == (1, 1)
    (engine / "primitives/edited.py").write_text(ROUTINE.format(2))
    assert ask() == (2, 2)
