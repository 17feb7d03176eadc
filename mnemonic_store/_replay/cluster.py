"""The work on Dask. Scheduling, transport and retries are its own."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any, TypeVar
from uuid import uuid4

from mnemonic_engine.native.precompile import ensure_compiled
from mnemonic_store._base.arguments import whole_number
from mnemonic_store._base.errors import LimitError, StoreError, StoreWarning, UsageError
from mnemonic_store._base.urls import redacted
from mnemonic_store._storage.manifest import Settings

Item = TypeVar("Item")
Progress = Callable[[str, int, int], None]  # is told the stage, and how many of how many steps are done

_SCHEDULER_PATIENCE, _WORKER_PATIENCE = 10, 60  # seconds
_ONE_AT_A_TIME = threading.Lock()  # a budget is for the whole process, however many threads Dask gives it


class Cluster:
    """A Dask client, as the passes use it."""

    def __init__(self, client: Any, progress: Progress | None = None) -> None:
        self._client, self._progress = client, progress
        self.size = max(1, len(client.nthreads()))

    def submit(self, task: Callable[..., Any], *arguments: Any, after: Sequence[Any] = ()) -> Any:
        """The results of the futures in `after` follow the arguments, and go from worker to worker."""
        key = f"{task.__name__.strip('_')}-{uuid4().hex}"
        return self._client.submit(partial(_alone, task, *arguments), *after, key=key, pure=False)

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        try:
            return future.result()
        except KilledWorker:
            raise LimitError(
                "workers died again and again on the same part of the input. The usual cause is Dask's memory limit, "
                "which also counts the store's mapped file: start them with --memory-limit 0, or lower --memory"
            ) from None
        except (ImportError, RuntimeError) as error:
            # The scheduler has no error of its own for a task that it cannot unpickle.
            if isinstance(error, RuntimeError) and "deserialization" not in str(error):
                raise
            raise StoreError(
                f"the cluster cannot load the work ({str(error).splitlines()[0]}): install the same version of "
                "mnemonic-store, with its dask extra, on the scheduler and on every worker"
            ) from error
        except FutureCancelledError:
            raise StoreError("the scheduler went away or cancelled the work: start it, and replay again") from None

    def call(self, task: Callable[..., Item], *arguments: Any) -> Item:
        return self.result(self.submit(task, *arguments))

    def try_at_once(self, task: Callable[[], None]) -> None:
        """On one worker, even if all are busy. For tidying up, whose failure must not hide another."""
        with suppress(Exception):
            self._client.run(task, workers=[next(iter(self._client.nthreads()))])

    def showing(self, stage: str, steps: Sequence[Item]) -> Iterator[Item]:
        for done, step in enumerate(steps):
            if self._progress:
                self._progress(stage, done, len(steps))
            yield step


def _alone(task: Callable[..., Item], *arguments: Any) -> Item:
    # A warning about a part of the input would mislead. Those that hold for all of it are given by the client.
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore", StoreWarning)
        return task(*arguments)


def _worker() -> Any:
    from distributed import get_worker

    with suppress(ValueError):
        return get_worker()
    return None


def worker_directory() -> str | None:
    """Dask clears it after a worker that was killed."""
    return worker.local_directory if (worker := _worker()) else None


def worker_settings(settings: Settings) -> Settings:
    return replace(settings, threads=settings.threads or (worker.state.nthreads if (worker := _worker()) else 1))


def require_dask() -> None:
    if not all(map(find_spec, ("distributed", "fsspec", "cryptography"))):
        raise UsageError("a replay lacks Dask or what it needs: pip install 'dask[distributed]' fsspec cryptography")


@contextmanager
def connected(client: Any, workers: int | None, settings: Settings) -> Iterator[Any]:
    """The client as given, or one for a scheduler's address, or else one for a new cluster on this machine."""
    if client is not None and workers is not None:
        raise UsageError("a scheduler has its own workers: give either --workers (workers=) or --scheduler (client=)")
    if client is not None and not isinstance(client, str) and not hasattr(client, "nthreads"):
        raise UsageError(f"client is {client!r}: give a distributed.Client, or a scheduler's address")
    with ExitStack() as stack:
        if client is None:
            client = stack.enter_context(_local_client(workers, settings))
        elif isinstance(client, str):
            client = stack.enter_context(_remote_client(client))
        try:
            client.wait_for_workers(1, timeout=_WORKER_PATIENCE)
        except TimeoutError:
            raise StoreError("the scheduler has no workers: start some with `dask worker ADDRESS`") from None
        yield client


def _remote_client(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=_SCHEDULER_PATIENCE, set_as_default=False)
    except ValueError:
        raise UsageError(f"{redacted(address)} is not a scheduler's address: write it like tcp://HOST:8786") from None
    except OSError:
        raise StoreError(f"no scheduler answers at {redacted(address)}: start one with `dask scheduler`") from None


def _local_client(workers: int | None, settings: Settings) -> AbstractContextManager[Any]:
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    from .local_cluster import local_client

    threads = settings.threads or 1
    fitting = max(1, min(CPU_COUNT // threads, MEMORY_LIMIT // settings.memory))
    count = fitting if workers is None else whole_number(workers, "workers", 1)
    ensure_compiled("mnemonic_store._inputs.text.fast_csv")  # once, and not in every worker
    return local_client(count, threads)
