"""Where compiled kernels are kept.

numba's own cache misses changes in other files than a kernel's. Here a kernel's folder is named by the text of its
module and of every module that it imports, from the engine or from its own package, so a change recompiles exactly
what could have called it. A cache that cannot be written, as in a container's image, serves what it has.
"""

import contextlib
import fcntl
import hashlib
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, Self

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache

ENGINE = Path(__file__).parents[1]
# Compiled code sees only top-level names. Parsing whole files to find these statements would slow every start.
_IMPORT = re.compile(r"^(?:from|import) (\.*)([\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
_UNUSED_SECONDS = 30 * 86_400


@cache
def cache_root() -> Path:
    with contextlib.suppress(RuntimeError):  # a user may have no home
        caches = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "mnemonic-store")
        return Path(os.environ.get("MNEMONIC_STORE_CACHE") or caches).expanduser()
    return Path(tempfile.mkdtemp(prefix="mnemonic-store-"))


@cache
def writable_root() -> Path:
    """The cache, or else a directory for this process alone."""
    try:
        cache_root().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache_root()).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="mnemonic-store-"))
    return cache_root()


def folder_for(sources: Iterable[Path], wanted: str) -> Path:
    """The folder for code compiled from these files: the cache's if a file in it fits `wanted`, or a writable one."""
    reached, pending = {}, list(sources)
    while pending:
        if (source := pending.pop()) not in reached:
            reached[source], imported = _read(source)
            pending += imported
    name = hashlib.sha256(repr((sorted(reached.values()), _platform())).encode()).hexdigest()[:16]
    if not any((folder := cache_root() / name).glob(wanted)):
        (folder := writable_root() / name).mkdir(exist_ok=True)
    with contextlib.suppress(OSError):
        os.utime(folder)  # marks it as used
    return folder


def code_files(function: Any) -> str:
    """A pattern for the files in which numba keeps a kernel's machine code."""
    return f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}-*.nbc"


@contextlib.contextmanager
def compiling_alone(function: Any) -> Iterator[None]:
    """Of the processes that need a kernel at the same time, one compiles it and the others wait for that."""
    folder = folder_for([Path(function.__code__.co_filename)], code_files(function))
    handle = os.open(folder, os.O_RDONLY)
    try:
        if not any(folder.glob(code_files(function))):
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)


def remove_unused() -> None:
    for folder in cache_root().glob("[0-9a-f]" * 16):
        with contextlib.suppress(OSError):
            is_ours = all(file.suffix in (".nbi", ".nbc", ".compiled") for file in folder.iterdir())
            if is_ours and time.time() - folder.stat().st_mtime > _UNUSED_SECONDS:
                shutil.rmtree(folder)


@cache
def _platform() -> tuple[str, ...]:
    return sys.version, numba.__version__, binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()


@cache
def _read(source: Path) -> tuple[str, list[Path]]:
    """A file's digest, and the files of the modules that it imports."""
    text, files = source.read_text(encoding="utf-8"), []
    own = next(folder for folder in source.parents if not (folder.parent / "__init__.py").exists())
    homes = {ENGINE.name: ENGINE.parent, own.name: own.parent}
    for dots, module, names in _IMPORT.findall(text):
        if home := source.parents[len(dots) - 1] if dots else homes.get(module.partition(".")[0]):
            place = home.joinpath(*module.split("."))
            files += [place / name for name in re.findall(r"\w+", names)] if place.is_dir() else [place]
    imported = (file.with_suffix(".py") for file in files)
    return hashlib.sha256(text.encode()).hexdigest(), [file for file in imported if file.is_file()]


class KernelCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        usual, numba.config.CACHE_LOCATOR_CLASSES = numba.config.CACHE_LOCATOR_CLASSES, f"{__name__}.{Locator.__name__}"
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_LOCATOR_CLASSES = usual

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import all that it needs to compile, which takes half a second."""
        return self._load_overload(signature, context)


class Locator:
    """What numba asks of a class in `CACHE_LOCATOR_CLASSES`."""

    def __init__(self, function: Any, file: str) -> None:
        self._py_file, self._line = file, function.__code__.co_firstlineno
        self._folder = folder_for([Path(file)], code_files(function))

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
