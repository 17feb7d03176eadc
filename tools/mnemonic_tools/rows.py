"""Forwards to `mnemonic_store._outputs.rows`."""

from mnemonic_store._outputs.rows import _PAGE_BYTES, Rows, Tally, pages

__all__ = ["_PAGE_BYTES", "Rows", "Tally", "pages"]
