"""`check`: verifies a store."""

from pathlib import Path

import typer

import mnemonic_store as ms

from .common.options import Plugins, StorePath
from .common.terminal import counted, printable, say


def check(store: StorePath, plugins: Plugins = None) -> None:
    """Verify a store's pages, checksums, counters and index."""
    problems = _problems(store, plugins)
    if not problems:
        print(f"{printable(store)} is sound")
        return
    for problem in problems:
        print(printable(problem))
    say(f"error: {store} is damaged: {counted(len(problems), 'problem')} found")
    raise typer.Exit(1)


def _problems(path: Path, plugins: Plugins) -> list[str]:
    from mnemonic_store._api.control import page_problems

    from .common.plugins import read_plugins

    try:
        if problems := page_problems(path):
            return problems
        with ms.open(path, readonly=True, functions=read_plugins(plugins)) as store:
            return store.check()
    except ms.DamageError as error:
        return [str(error)]
