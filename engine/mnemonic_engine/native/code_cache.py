"""Where compiled kernels are kept.

numba's own cache misses changes in other files than a kernel's. Here a kernel's folder is named by the text of its
module and of every module that it imports, from the engine or from its own package, so a change recompiles exactly
what could have called it.
"""

import ast
import contextlib
import hashlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any, Self

import numba
from llvmlite import binding

ENGINE = Path(__file__).parents[1]
_UNUSED_SECONDS = 30 * 86_400


@cache
def cache_root() -> Path:
    try:
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        root = Path(os.environ.get("MNEMONIC_STORE_CACHE") or caches / "mnemonic-store")
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except (OSError, RuntimeError):
        return Path(tempfile.mkdtemp(prefix="mnemonic-store-"))
    return root


def folder_for(sources: Iterable[Path]) -> Path:
    """Makes the folder for code compiled from these files, and marks it as used."""
    reached, pending = {}, list(sources)
    while pending:
        if (source := pending.pop()) not in reached:
            reached[source], imported = _read(source)
            pending += imported
    platform = (sys.version, numba.__version__, binding.get_host_cpu_name())
    folder = cache_root() / hashlib.sha256(repr((sorted(reached.values()), platform)).encode()).hexdigest()[:16]
    folder.mkdir(exist_ok=True)
    os.utime(folder)
    return folder


def remove_unused() -> None:
    for folder in cache_root().glob("[0-9a-f]" * 16):
        with contextlib.suppress(OSError):
            is_ours = all(file.suffix in (".nbi", ".nbc", ".compiled") for file in folder.iterdir())
            if is_ours and time.time() - folder.stat().st_mtime > _UNUSED_SECONDS:
                shutil.rmtree(folder)


@cache
def _read(source: Path) -> tuple[str, list[Path]]:
    """A file's digest, and the files of the modules that it imports. Compiled code sees only top-level names."""
    text = source.read_bytes()
    own = next(folder for folder in source.parents if not (folder / "__init__.py").exists())
    modules = []
    for node in ast.parse(text).body:
        if isinstance(node, ast.ImportFrom):
            homes = [source.parents[node.level - 1]] if node.level else [ENGINE.parent, own]
            parts = node.module.split(".") if node.module else []
            if node.level or parts[0] in (ENGINE.name, source.relative_to(own).parts[0]):
                modules += [home.joinpath(*parts, alias.name) for home in homes for alias in node.names]
    files = {file for module in modules for file in (module.with_suffix(".py"), module.parent.with_suffix(".py"))}
    return hashlib.sha256(text).hexdigest(), [file for file in files if file.is_file()]


class Locator:
    """What numba asks of a class in `CACHE_LOCATOR_CLASSES`."""

    def __init__(self, function: Any, file: str) -> None:
        self._py_file, self._line, self._folder = file, function.__code__.co_firstlineno, folder_for([Path(file)])

    @classmethod
    def from_function(cls, function: Any, file: str) -> Self:
        return cls(function, file)

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._folder.name

    def get_disambiguator(self) -> str:
        return str(self._line)
