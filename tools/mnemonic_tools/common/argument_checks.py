"""Arguments in the wrong place, which would otherwise be taken at their word and change a store."""

from collections.abc import Iterable
from pathlib import Path

from mnemonic_store import StoreError, UsageError
from mnemonic_store._api.control import DATA

_INPUT_SUFFIXES = {
    ".bz2",
    ".csv",
    ".cypher",
    ".graph",
    ".gz",
    ".json",
    ".jsonl",
    ".log",
    ".parquet",
    ".tsv",
    ".txt",
    ".xz",
    ".zst",
}


def check_inputs(files: Iterable[Path]) -> None:
    """A short pattern reads as a list of edges, and the shell makes inputs of all but the first in `-q *.cypher`."""
    for file in files:
        if file.suffix == ".cypher":
            raise UsageError(f"{file} is a pattern, not an input: put --query before each pattern's file")
        if file.name == DATA:
            raise UsageError(f"{file.parent} is a store, not an input: name files of edges, such as flow logs")


def check_store(store: Path) -> None:
    order = "the store comes first, as in run STORE FILE"
    if store.is_file():
        raise StoreError(f"{store} is a file, and a store is a directory: {order}")
    if store.suffix in _INPUT_SUFFIXES and not store.exists():
        raise UsageError(f"{store} does not exist, and is named like an input: {order}")
