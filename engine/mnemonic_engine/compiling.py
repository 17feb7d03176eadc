"""Compiles every kernel once for an installation, ahead of its first use.

Child processes do it, side by side: LLVM keeps hundreds of megabytes afterwards, which would count against the
memory budget of the process that has the work to do.
"""

import contextlib
import os
import pkgutil
import shutil
import subprocess
import sys
import time
from functools import cache
from importlib import import_module
from pathlib import Path

from .jit import LOADERS, cache_folder

_UNUSED_SECONDS = 30 * 86_400
_SEARCH = "mnemonic_engine.search."  # about half of the work


@cache
def ensure_compiled(*modules: str) -> None:
    """`modules` have kernels of their own, beside the engine's."""
    folder = cache_folder()
    done = folder / "compiled"
    if not done.exists():
        print("mnemonic-store: compiling the engine. This takes up to a minute, once.", file=sys.stderr, flush=True)
        if not _compile_in_children(folder, modules):
            _compile("all", *modules)
        _remove_unused_caches(folder.parent)
    done.touch()


def _compile_in_children(folder: Path, modules: tuple[str, ...]) -> bool:
    environment = os.environ | {"MNEMONIC_STORE_CACHE": str(folder.parent), "PYTHONPATH": os.pathsep.join(sys.path)}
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
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        import_module(f"{__package__}.{module.name}")
    for name, load in LOADERS.items():
        if share in ("all", "search" if name.startswith(_SEARCH) else "rest"):
            load()


def _remove_unused_caches(parent: Path) -> None:
    for done in parent.glob("[0-9a-f]" * 16 + "/compiled"):
        with contextlib.suppress(OSError):
            if time.time() - done.stat().st_mtime > _UNUSED_SECONDS:
                shutil.rmtree(done.parent)


if __name__ == "__main__":
    _compile(*sys.argv[1:])
