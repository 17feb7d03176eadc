import pytest

from mnemonic_store._inputs import blocks, columnar, streams


@pytest.fixture
def tiny_blocks(monkeypatch):
    """Blocks of a few lines, and sections of a few blocks, so that a short file is divided as a long one is."""
    monkeypatch.setattr(streams, "PIECE_BYTES", 64)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 170)
    monkeypatch.setattr(blocks, "SECTION_BYTES", 64 * 7)
    monkeypatch.setattr(columnar, "BLOCK_LINES", 9)
    monkeypatch.setattr("mnemonic_store._inputs.compression.PIECE_BYTES", 100)
