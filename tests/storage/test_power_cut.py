"""The power is cut before each sync of a store's life. `python -m bench.soak` plays more lives."""

import random
import shutil
import subprocess
from pathlib import Path

import pytest


@pytest.fixture
def soak(tmp_path, monkeypatch):
    if not shutil.which("strace") or subprocess.run(["strace", "true"], capture_output=True).returncode:
        pytest.skip("strace cannot record here")
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    monkeypatch.chdir(tmp_path)
    from bench import soak_power

    return soak_power


@pytest.mark.filterwarnings("ignore::mnemonic_store.StoreWarning")
def test_a_cut_leaves_a_whole_commit_and_each_change_once(soak):
    tally = soak.cut_power(1, random.Random(1))
    assert tally["faults"] == 0 and tally["cuts"] > 40 and tally["changes"] > 20
