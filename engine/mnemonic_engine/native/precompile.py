"""Compiles every kernel once for an installation, ahead of its first use.

Child processes do it, side by side: LLVM keeps hundreds of megabytes afterwards, which would count against the
memory budget of the process that has the work to do.
"""

import gc
import os
import pkgutil
import sys
from functools import cache, partial
from importlib import import_module
from subprocess import DEVNULL, Popen

from .code_cache import ENGINE, cache_root, folder_for, remove_unused, writable_root
from .jit import LOADERS

_SEARCH = "mnemonic_engine.search.backtrack."  # the longest, so it starts at once
_DONE = "all.compiled"


@cache
def ensure_compiled(*modules: str) -> None:
    """`modules` have kernels of their own, beside the engine's."""
    done = folder_for(ENGINE.rglob("*.py"), _DONE) / _DONE
    if not done.exists():
        note = "This takes about a minute, once."
        if writable_root() != cache_root():
            note = f"{cache_root()} cannot be written, so each start does this: set MNEMONIC_STORE_CACHE to another."
        print(f"mnemonic-store: compiling the engine. {note}", file=sys.stderr, flush=True)
        _compile_in_children(modules)
        remove_unused()
        done.touch()


def _compile_in_children(modules: tuple[str, ...]) -> None:
    """A child that fails loses nothing: a kernel that is not in the cache is compiled at its first use."""
    environment = os.environ | {"MNEMONIC_STORE_CACHE": str(writable_root()), "PYTHONPATH": os.pathsep.join(sys.path)}
    start = partial(Popen, env=environment, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
    children = [start([sys.executable, "-P", "-m", __name__, end, *modules]) for end in ("first", "last")]
    try:
        for child in children:
            child.wait()
    finally:
        for child in children:
            child.kill()


def _compile(end: str, *modules: str) -> None:
    """The two children start at either end of one list, and find in the cache what the other has done."""
    gc.disable()  # numba keeps nearly all that it makes, so collecting only costs time
    for name in modules:
        import_module(name)
    for module in pkgutil.walk_packages([str(ENGINE)], f"{ENGINE.name}."):
        import_module(module.name)
    for name in sorted(LOADERS, key=lambda name: (name.startswith(_SEARCH), name), reverse=end == "last"):
        LOADERS[name]()


if __name__ == "__main__":
    _compile(*sys.argv[1:])
