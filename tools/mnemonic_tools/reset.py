"""`reset`: rebuilds a store's index."""

import mnemonic_store as ms

from .common.options import Plugins, StorePath
from .common.terminal import counted, printable


def reset(store: StorePath, plugins: Plugins = None) -> None:
    """Rebuild the index from the live edges. No edge or match is lost."""
    from .common.plugins import read_plugins

    with ms.open(store, create=False, functions=read_plugins(plugins)) as opened:
        opened.reset()
        info = opened.info()
    edges = counted(info["edges"]["live"], "live edge")
    queries = counted(len(info["queries"]), "standing query", "standing queries")
    print(f"rebuilt the index of {printable(store)}: {edges}, {queries}")
