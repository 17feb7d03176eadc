import pytest
from reading import take, write

import mnemonic_store as ms
from mnemonic_store._inputs.text import csv, line_blocks, streams


@pytest.fixture
def load(tmp_path):
    """Reads text or bytes as a file called `input`."""
    return lambda content, **options: take(ms.read(write(tmp_path / "input", content), **options))


@pytest.fixture
def small_blocks(monkeypatch):
    """Blocks of a few lines, so that a short file shows what a long one does."""
    monkeypatch.setattr(streams, "PIECE_BYTES", 64)
    monkeypatch.setattr(line_blocks, "BLOCK_LINES", 8)
    monkeypatch.setattr(csv, "COMPILED_BYTES", 0)
