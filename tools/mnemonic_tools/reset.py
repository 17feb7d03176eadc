"""`reset`: rebuilds a store's index."""

import mnemonic_store as ms

from .options import StorePath
from .terminal import counted, printable


def reset(store: StorePath) -> None:
    """Rebuild the index from the live edges. No edge or match is lost."""
    with ms.open(store, create=False) as opened:
        opened.reset()
        info = opened.info()
    edges = counted(info["edges"]["live"], "live edge")
    queries = counted(len(info["queries"]), "standing query", "standing queries")
    print(f"rebuilt the index of {printable(store)}: {edges}, {queries}")
