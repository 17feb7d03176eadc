"""Files as the workers see them: local names and fsspec URLs."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any, Self

from mnemonic_store._base.arguments import local_path
from mnemonic_store._base.errors import Error, InputError, UsageError
from mnemonic_store._base.urls import HIDDEN, is_url, redacted
from mnemonic_store._inputs.model.rows import Unreadable
from mnemonic_store._inputs.sources.zeek_directory import ZeekDirectory
from mnemonic_store._inputs.text import streams
from mnemonic_store._inputs.text.compression import expanded
from mnemonic_store._inputs.text.paths import PathName, expand, is_data
from mnemonic_store._inputs.text.rotation import natural, oldest_first

_HEAD_BYTES = 2048


@dataclass(frozen=True)
class Location:
    name: str  # as the user gave it, but for a URL's secrets
    address: str = field(repr=False)  # which means the same in any working directory

    @classmethod
    def of(cls, given: PathName) -> Self:
        if not isinstance(given, str | os.PathLike) or not (name := os.fspath(given)) or "\0" in name:
            raise UsageError(f"{given!r} is not the name of a file: give a path or a URL")
        return cls(redacted(name), name) if is_url(name) else cls(name, str(local_path(name).absolute()))

    @property
    def is_local(self) -> bool:
        from fsspec.implementations.local import LocalFileSystem

        return isinstance(self.resolve()[0], LocalFileSystem)

    def resolve(self) -> tuple[Any, str]:
        """The file system, and the path in it."""
        import fsspec

        if not is_url(self.address):
            return fsspec.filesystem("file"), self.address
        with explained(self.name, "cannot be reached"):
            try:
                return fsspec.core.url_to_fs(self.address)
            except (ImportError, ValueError) as error:
                cause = error if isinstance(error, ImportError) else _cause(self.name, error)
                raise UsageError(f"{self.name} is a kind of URL that the workers cannot open: {cause}") from None


@contextmanager
def explained(name: str, failure: str, kind: type[Error] = InputError) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # The packages behind URLs have errors of their own, such as for missing credentials.
        is_foreign = is_url(name) and (HIDDEN in name or type(error).__module__ != "builtins")
        if type(error).__module__.startswith("mnemonic_store") or not (isinstance(error, OSError) or is_foreign):
            raise
        raise kind(f"{name} {failure} ({_cause(name, error)}): every worker must reach it under this name") from None


def _cause(name: str, error: Exception) -> object:
    """A library's own words may repeat any piece of a URL, so they are left out if it has a secret."""
    if HIDDEN in name:
        return os.strerror(number) if isinstance(number := getattr(error, "errno", None), int) else type(error).__name__
    return getattr(error, "strerror", None) or error


@dataclass(frozen=True)
class InputFile:
    name: str
    system: Any = field(repr=False)
    path: str = field(repr=False)
    size: int  # when it was listed. What a log gains later is left out, so that both passes read the same.

    def open(self) -> IO[bytes]:
        return self.system.open(self.path, "rb")

    def pieces(self, opened: IO[bytes], start: int = 0) -> Iterator[bytes]:
        """They end at the same places wherever they start."""
        opened.seek(start)
        while piece := opened.read(min(streams.PIECE_BYTES - start % streams.PIECE_BYTES, self.size - start)):
            start += len(piece)
            yield piece


def list_files(
    locations: Sequence[Location], zeek_logs_passed_over: set[str] | None = None, has_map: bool = False
) -> list[InputFile]:
    """The files that `read` would take for these names, in its order."""
    files: list[InputFile] = []
    zeek = ZeekDirectory(has_map, lambda path: _head(found[path]))
    for location in locations:
        with explained(location.name, "cannot be read"):
            found = {file.path: file for file in (_remote_files if is_url(location.name) else _local_files)(location)}
            files += (found[path] for path in zeek.connection_logs(location.name, list(found)))
    if zeek_logs_passed_over is not None:
        zeek_logs_passed_over |= zeek.passed_over
    with_path: dict[str, list[InputFile]] = {}  # two hosts may have the same one
    for file in files:
        with_path.setdefault(file.path, []).append(file)
    return [with_path[path].pop(0) for path in oldest_first([file.path for file in files])]


def _head(file: InputFile) -> bytes:
    with suppress(Unreadable), file.open() as opened:  # reading it proper reports that
        return b"".join(streams.up_to(_HEAD_BYTES, expanded(file.pieces(opened))))
    return b"?"


def _local_files(location: Location) -> Iterator[InputFile]:
    system, _ = location.resolve()
    directory = location.address.removesuffix(str(Path(location.name)))
    for path in expand(location.address):
        if not Path(path).is_file():
            raise UsageError(f"{location.name} is no ordinary file, and a replay reads its input twice: save it first")
        yield InputFile(path.removeprefix(directory), system, path, Path(path).stat().st_size)


def _remote_files(location: Location) -> Iterator[InputFile]:
    system, path = location.resolve()
    paths = []
    for match in [path] if system.exists(path) else sorted(system.glob(path), key=natural):
        if system.isfile(match):
            paths.append(match)
        else:
            found = (file for file in system.find(match) if is_data(PurePosixPath(file.removeprefix(match))))
            paths += sorted(found, key=natural)
    if not paths:
        raise InputError(f"{location.name}: no such file; check its name")
    for found_path in dict.fromkeys(paths):
        name = location.name if found_path == path else redacted(system.unstrip_protocol(found_path))
        if (size := system.size(found_path)) is None:
            raise InputError(f"{name} does not tell its size, which dividing it needs: download it first")
        yield InputFile(name, system, found_path, size)
