"""Forwards to `mnemonic_store._outputs.json_lines`."""

from mnemonic_store._outputs.json_lines import JsonLines

__all__ = ["JsonLines"]
