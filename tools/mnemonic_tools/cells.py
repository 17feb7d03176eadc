"""Forwards to `mnemonic_store._outputs.cells`."""

from mnemonic_store._outputs.cells import as_text, filled, flat

__all__ = ["as_text", "filled", "flat"]
