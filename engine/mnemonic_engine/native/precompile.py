"""Compiles every kernel once for an installation, ahead of its first use.

Child processes do it, side by side: LLVM keeps hundreds of megabytes afterwards, which would count against the
memory budget of the process that has the work to do.
"""

import os
import pkgutil
import subprocess
import sys
from functools import cache
from importlib import import_module

from .code_cache import ENGINE, cache_root, folder_for, remove_unused
from .jit import LOADERS

_SEARCH = "mnemonic_engine.search.backtrack."  # about half of the work


@cache
def ensure_compiled(*modules: str) -> None:
    """`modules` have kernels of their own, beside the engine's."""
    done = folder_for(ENGINE.rglob("*.py")) / "all.compiled"
    if not done.exists():
        print("mnemonic-store: compiling the engine. This takes up to a minute, once.", file=sys.stderr, flush=True)
        if not _compile_in_children(modules):
            _compile("all", *modules)
        remove_unused()
        done.touch()


def _compile_in_children(modules: tuple[str, ...]) -> bool:
    environment = os.environ | {"MNEMONIC_STORE_CACHE": str(cache_root()), "PYTHONPATH": os.pathsep.join(sys.path)}
    children: list[subprocess.Popen[bytes]] = []
    try:
        for share in ("search", "rest"):
            command = [sys.executable, "-P", "-m", __name__, share, *modules]
            quiet = subprocess.DEVNULL
            children.append(subprocess.Popen(command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet))
        return not any([child.wait() for child in children])  # noqa: C419  (waits for each)
    except OSError:
        return False
    finally:
        for child in children:
            child.kill()


def _compile(share: str, *modules: str) -> None:
    for name in modules:
        import_module(name)
    for module in pkgutil.walk_packages([str(ENGINE)], f"{ENGINE.name}."):
        import_module(module.name)
    for name, load in LOADERS.items():
        if share in ("all", "search" if name.startswith(_SEARCH) else "rest"):
            load()


if __name__ == "__main__":
    _compile(*sys.argv[1:])
