"""Cached machine code is used again until a file that went into it changes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mnemonic_engine
from support.containers import needs_namespaces, with_read_only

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
TWO_KERNELS = """
from mnemonic_engine.native.jit import kernel

@kernel
def one() -> int:
    return 1

@kernel
def other() -> int:
    return 2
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


@needs_namespaces
def test_a_read_only_cache_serves_what_it_has(tmp_path):
    (tmp_path / "kernels").mkdir()
    (tmp_path / "kernels/__init__.py").touch()
    (tmp_path / "kernels/two.py").write_text(TWO_KERNELS)
    cache, scratch = tmp_path / "cache", tmp_path / "scratch"
    scratch.mkdir()
    environment = os.environ | {"MNEMONIC_STORE_CACHE": str(cache), "TMPDIR": str(scratch)}

    def ask(name, *before):
        command = [*before, sys.executable, "-B", "-c", f"from kernels import two; print(two.{name}())"]
        answer = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, check=True).stdout
        return int(answer), len(list(scratch.rglob("*.nbc")))

    assert ask("one") == (1, 0)
    assert ask("one", *with_read_only(cache)) == (1, 0)
    assert ask("other", *with_read_only(cache)) == (2, 1)
