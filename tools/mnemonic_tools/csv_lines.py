"""Forwards to `mnemonic_store._outputs.csv_lines`."""

from mnemonic_store._outputs.csv_lines import CsvLines

__all__ = ["CsvLines"]
