"""What `read` returns for files."""

from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from mnemonic_store._base.errors import UsageError
from mnemonic_store._base.source_record import Record
from mnemonic_store._base.units import SECOND
from mnemonic_store._base.warn import warn

from ..model.chunk import Chunk
from ..model.options import Options, option_name
from ..text.paths import STANDARD_INPUT, PathName, expand, flatten
from ..text.rotation import oldest_first
from .file_reader import Parts
from .follow import follow, is_pipe
from .offsets import Offset
from .part_source import PartSource
from .tracker import Tracker
from .zeek_directory import ZeekDirectory, warn_of_other_logs

_MOST_NOTICES = 5


class FileSource(PartSource):
    """`tally`, `bytes_read` and `bytes_total` tell how far it is."""

    def __init__(self, paths: Iterable[PathName | Iterable[PathName]], options: Options) -> None:
        super().__init__(options)
        self._names = flatten(paths)
        self._zeek = ZeekDirectory(options.mapping is not None)
        self._tracker: Tracker | None = None
        self._told = set[str]()
        if not self._names:
            raise UsageError('there is nothing to read: name a file, a directory, a glob, or "-" for standard input')
        if any(map(self._is_rejects, self._names)):
            raise UsageError(f"{options.rejects} is both an input and {option_name('rejects')}: name another file")
        # A directory or a glob that is followed may be empty as yet.
        self._paths = self._list_files(lambda name: not options.follow or not (Path(name).is_dir() or "*" in name))
        self.is_followed, self._has_pipe = options.follow, any(map(is_pipe, self._paths))
        self.is_live = options.follow or self._has_pipe
        self.bytes_total = None if self.is_live else sum(Path(path).stat().st_size for path in self._paths)

    def __repr__(self) -> str:
        return f"read({', '.join(map(repr, self._names))})"

    @property
    def bytes_read(self) -> int:
        read = self._tracker.bytes_read if self._tracker else 0
        return read if self.bytes_total is None else min(read, self.bytes_total)

    def paths(self) -> list[str]:
        self._tell_of_other_logs()
        return self._paths

    def _parts(self, record: Record, options: Options) -> Parts:
        self._resumed, self._told = 0, set[str]()
        self._tracker = Tracker(record, options, self._on_resume)
        with closing(self._tracker) as tracker:
            if options.follow:
                only_pipes = all(name == STANDARD_INPUT or Path(name).is_fifo() for name in self._names)
                yield from follow(tracker, self._list_followed, only_pipes)
                return
            self._tell_of_other_logs()
            for path in tracker.in_turn(self._paths, lambda: self._list_files(lambda _: True)):
                yield from tracker.read(path)
            yield from tracker.save_stamps()
        if self._resumed > _MOST_NOTICES:
            warn(f"the store already had rows of {self._resumed:,} files in all, and resumed each after them")

    def _without_input(self, is_pause: bool) -> Chunk:
        lag, idle_at = self._options.idle_advance, self._tracker.idle_at if self._tracker else None
        clock = None if lag is None or idle_at is None else int(idle_at) * SECOND - lag
        return replace(super()._without_input(is_pause), advance_to=clock)

    def _is_rejects(self, path: str) -> bool:
        rejects = self._options.rejects
        return rejects is not None and Path(path).resolve() == Path(rejects).resolve()

    def _list_files(self, must_exist: Callable[[str], bool]) -> list[str]:
        paths: list[str] = []
        for name in self._names:
            found = [path for path in expand(name, must_exist(name)) if not self._is_rejects(path)]
            paths += self._zeek.connection_logs(name, found, must_exist(name))
        return oldest_first(paths)

    def _list_followed(self) -> list[str]:
        paths = self._list_files(lambda _: False)
        self._tell_of_other_logs()
        return paths

    def _tell_of_other_logs(self) -> None:
        if kinds := sorted(self._zeek.passed_over - self._told):
            self._told.update(kinds)
            warn_of_other_logs(kinds)

    def _on_resume(self, name: str, offset: Offset) -> None:
        self.tally.known += offset.rows
        self._resumed += 1
        if self._resumed <= _MOST_NOTICES:
            rows = "some rows" if offset.sorted else f"{offset.rows:,} row{'s' * (offset.rows != 1)}"
            alias = "" if offset.name == name else f", read as {offset.name}"
            again = f"{option_name('again')} reads it from the start"
            warn(f"{name}: the store already has {rows} of it{alias}; resuming after them. {again}")
