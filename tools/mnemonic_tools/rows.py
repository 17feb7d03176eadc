"""Forwards to `mnemonic_store._outputs.rows`."""

from mnemonic_store._outputs.rows import Rows, Tally

__all__ = ["Rows", "Tally"]
