import pytest

from mnemonic_store._inputs.formats import columnar
from mnemonic_store._inputs.text import line_blocks, streams


@pytest.fixture
def tiny_blocks(monkeypatch):
    """Blocks of a few lines, and sections of a few blocks, so that a short file is divided as a long one is."""
    monkeypatch.setattr(streams, "PIECE_BYTES", 64)
    monkeypatch.setattr(line_blocks, "BLOCK_BYTES", 170)
    monkeypatch.setattr(line_blocks, "SECTION_BYTES", 64 * 7)
    monkeypatch.setattr(columnar, "BLOCK_LINES", 9)
    monkeypatch.setattr("mnemonic_store._inputs.text.compression.PIECE_BYTES", 100)
