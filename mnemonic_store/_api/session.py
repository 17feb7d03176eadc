"""An open store's transactions: what is loaded, when it is committed, and how a failed call leaves no trace.

Arrow and the engine are imported, and the graph is loaded, only when a call needs them.
"""

import os
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from mnemonic_store._base.errors import InputError, LimitError, PatternError, StoreError, UsageError
from mnemonic_store._base.units import format_size
from mnemonic_store._graph.budget import Budget
from mnemonic_store._storage.kv import directory
from mnemonic_store._storage.kv.blobs import FORMAT, Blobs
from mnemonic_store._storage.manifest import Manifest
from mnemonic_store._storage.transaction import Transaction

from .consumer import Consumer

if TYPE_CHECKING:
    from mnemonic_store._graph.graph import Graph
    from mnemonic_store._write.writer import Writer

Item = TypeVar("Item")
_ORDERLY = (GeneratorExit, InputError, PatternError, UsageError)  # never raised halfway through housekeeping


class Session:
    def __init__(self, path: Path, *, readonly: bool, create: bool, overrides: dict[str, Any]) -> None:
        """`overrides` are the settings that this opener uses in place of the stored ones."""
        self.path, self.readonly, self.overrides = path, readonly, overrides
        self.before_commit: Callable[[], None] = lambda: None
        self.after_commit: Callable[[], None] = lambda: None
        self.functions: dict[str, Any] = {}
        self.stop = threading.Event()
        self.is_unattended = False  # a fault of one query or one row must then not end a run
        self.require_columns: Callable[[Sequence[str]], None] | None = None  # of an output that cannot gain any
        self.blobs = Blobs(path, readonly=readonly, create=create)
        self._process, self._is_closed, self._readers = os.getpid(), False, 0
        self._calling = threading.RLock()
        self._seen: tuple[int, int] | None = None
        self._graph: Graph | None = None
        self.writer: Writer | None = None
        self._streams: list[Generator[Any]] = []  # that are under way
        self._turn: object = None  # the stream or call whose work is not yet committed
        self._consumer: Consumer | None = None
        try:
            self._refresh()
            if not self.blobs.commit_number and not create:
                raise StoreError(f"there is no store at {path} yet: make one with `run` or ms.open()")
        except BaseException:
            self.blobs.close()
            raise
        if readonly:
            self.blobs.database.end_view()

    def close(self) -> None:
        if not self._is_closed and self._process == os.getpid():
            with self._alone():
                self._unload()
                self._is_closed = True
                self.blobs.close()

    @contextmanager
    def viewing(self) -> Iterator[Manifest]:
        """A read-only opener sees the last commit, and keeps seeing that one until the block ends."""
        self._require_open()
        self._drop_abandoned_stream()
        self._readers += 1
        try:
            if (self.readonly and self._readers == 1) or self._seen is None:
                self._refresh()
            self.blobs.wait()  # a stream's flush, which ends by changing the view
            yield self.manifest
        finally:
            self._readers -= 1
            if self.readonly and not self._readers and not self._is_closed:
                self.blobs.database.end_view()

    @contextmanager
    def reading(self) -> Iterator["Graph"]:
        with self._alone(), self.viewing(), self._explained():
            yield self._loaded_graph()

    @contextmanager
    def writing(self, *, reads: bool = False) -> Iterator["Writer"]:
        """Commits when the block ends; on an error, goes back to the last commit.

        `reads` says that it takes input from a file or a stream.
        """
        with self._alone(), self._changing(reads) as writer:
            yield writer

    def streaming(self, work: Callable[["Writer"], Generator[Item]], *, reads: bool = False) -> Generator[Item]:
        """Like `writing`, for work that yields. Other calls may come between its items."""
        return self._each_alone(self._streamed(work, reads))

    def listing(self, work: Callable[["Graph"], Generator[Item]]) -> Generator[Item]:
        """Like `reading`, for work that yields."""
        return self._each_alone(self._listed(work))

    @property
    def manifest(self) -> Manifest:
        return self.transaction.manifest

    @property
    def is_of_older_format(self) -> bool:
        return self.blobs.format < FORMAT

    @property
    def is_amid_batch(self) -> bool:
        return bool(self.writer and self.writer.has_undelivered)

    def commit(self) -> None:
        try:
            self.transaction.commit()
        except BaseException:
            self._unload()
            raise

    def reload(self) -> None:
        self._unload()
        self._refresh()

    def require_writable(self) -> None:
        self._require_open()
        if self.readonly:
            raise UsageError(f"the store at {self.path} was opened read-only: open it without readonly=True to write")

    def _require_open(self) -> None:
        if self._is_closed:
            raise UsageError(f"the store at {self.path} is closed: open it again with ms.open()")
        if self._process != os.getpid():
            raise UsageError("a store cannot be used across a fork: open it in the process that uses it")
        self.blobs.database.require_whole()

    @contextmanager
    def _alone(self) -> Iterator[None]:
        """A second thread is refused and not kept waiting, since it may be the one that feeds the first its input."""
        if not self._calling.acquire(blocking=False):
            raise UsageError(
                f"the store at {self.path} is in a call on another thread: use it from one thread at a time, "
                "or open it again with readonly=True for this one"
            )
        try:
            yield
        finally:
            self._calling.release()

    def _each_alone(self, items: Generator[Item]) -> Generator[Item]:
        with closing(items), suppress(StopIteration):
            while True:
                with self._alone():
                    item = next(items)
                yield item

    @contextmanager
    def _changing(self, reads: bool) -> Iterator["Writer"]:
        self.require_writable()
        self._drop_abandoned_stream(writes=True, reads=reads)
        writer = self._take_turn(turn := object())
        try:
            with self._explained():
                yield writer
                self._commit_if_dirty()
        except BaseException as error:
            # A refusal before any change needs no reload, and a stream that was overtaken has nothing of its own.
            is_ours = self.writer is writer and self._turn is turn
            if is_ours and (self.transaction.is_dirty or not isinstance(error, _ORDERLY)):
                self._unload()
            raise

    def _streamed(self, work: Callable[["Writer"], Generator[Item]], reads: bool) -> Generator[Item]:
        with self._changing(reads) as writer, self._tracked(work(writer)) as items:
            turn = self._turn
            for item in items:
                self.transaction.finish_commit()  # so that no caller sees one under way
                with self._waiting():
                    yield item
                if self.writer is not writer or (self._turn is not turn and self._take_turn(turn) is not writer):
                    raise StoreError(
                        "this stream cannot go on: while it waited the store was loaded anew, by compact(), by a call "
                        "that failed or came after its loop was left, or by a write amid a batch's snapshots. A file "
                        "goes on from the last commit when it is read again; "
                        "of other input, give only the rest: info()['events'] has the count"
                    )

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        """While a snapshot is with its consumer, and nothing has acknowledged it."""
        self._consumer = consumer = Consumer()
        try:
            yield
        finally:
            if self._consumer is consumer:
                self._consumer = None

    def _drop_abandoned_stream(self, *, writes: bool = False, reads: bool = False) -> None:
        if self._consumer and self._consumer.has_left(writes=writes, reads_again=reads):
            self._unload()

    def _listed(self, work: Callable[["Graph"], Generator[Item]]) -> Generator[Item]:
        with self.viewing(), self._explained(), self._tracked(work(self._loaded_graph())) as items:
            yield from items

    def _commit_if_dirty(self) -> None:
        if self.writer and self.transaction.is_dirty:
            self.commit()

    def _take_turn(self, turn: object) -> "Writer":
        """This acknowledges what a waiting stream has delivered. If it is amid a batch, that input is unread."""
        if self.is_amid_batch:
            self._unload()
        self._commit_if_dirty()
        if self._seen is None:
            self.reload()
        if not self.writer:
            from mnemonic_store._write.writer import Writer

            self.writer = Writer(self._loaded_graph(), self.transaction, self.stop, self.is_unattended)
            self.writer.views.require_columns = self.require_columns
        self._turn, self._consumer = turn, None
        return self.writer

    @contextmanager
    def _tracked(self, items: Generator[Item]) -> Iterator[Generator[Item]]:
        """Its threads read the store's pages, so it must be stopped before those go."""
        self._streams.append(items)
        try:
            with closing(items):
                yield items
        finally:
            self._streams = [stream for stream in self._streams if stream is not items]

    def _loaded_graph(self) -> "Graph":
        if not self._graph:
            if self.is_of_older_format:
                from mnemonic_store._write.migration import migrated

                self._seen, seen = None, self._seen  # if it fails halfway, the commit must be loaded anew
                self._graph, self._seen = migrated(self.blobs, self.manifest, self.functions), seen
            else:
                from mnemonic_store._graph.graph import Graph

                self._graph = Graph(self.blobs, self.manifest, self.functions)
        return self._graph

    def _refresh(self) -> None:
        seen = self.blobs.look()
        if seen != self._seen:
            self._unload()
            self.transaction = Transaction(self.blobs, lambda: self.before_commit(), lambda: self.after_commit())
            self._seen = seen
            if self.overrides:
                self.manifest.change_settings(replace(self.manifest.settings, **self.overrides))

    def _unload(self) -> None:
        for stream in self._streams:
            if not stream.gi_running:  # type: ignore[attr-defined]
                stream.close()
        if self._graph:
            self._graph.close()
        was_writing, self._graph, self.writer, self._seen, self._consumer = bool(self.writer), None, None, None, None
        if was_writing:
            with suppress(StoreError, OSError):  # a commit may stand, though what came after it has failed
                self.transaction.finish_commit()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from mnemonic_engine.index.frames import DamagedFrameError

        try:
            yield
        except DamagedFrameError:
            raise directory.damage(
                self.path, "a frame of its index does not match its checksum", is_index=True
            ) from None
        except MemoryError as error:
            budget = Budget(self.manifest.settings)
            raise LimitError(
                f"the process ran out of memory with a budget of {format_size(budget.total)}: "
                "set --memory or memory= to no more than the machine can give it"
            ) from error
