"""A Dask cluster on this machine that admits no other user of it.

Dask runs whatever reaches its ports, and any user can reach the loopback interface. So every connection needs a TLS key
that is made for this cluster and stays in its processes, and no HTTP server runs.
"""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask
from distributed import Client, Nanny, Scheduler, Security, SpecCluster, Worker

_LOOPBACK = "127.0.0.1"
_WORKER_ENVIRONMENT = {
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "MALLOC_TRIM_THRESHOLD_": None,  # Dask's setting makes every large array a fresh mapping
}


class _WithoutHttp:
    """Even without a dashboard, Dask serves its logs and tasks to anybody, and has no setting against it."""

    def start_http_server(self: Any, *arguments: Any, **options: Any) -> None:
        super().start_http_server(*arguments, **options)  # type: ignore[misc]
        self.http_server.stop()  # before the event loop can accept anything


class _Scheduler(_WithoutHttp, Scheduler):
    pass


class _Worker(_WithoutHttp, Worker):
    pass


@contextmanager
def local_client(workers: int, threads: int) -> Iterator[Client]:
    environment = dask.config.get("distributed.nanny.pre-spawn-environ") | _WORKER_ENVIRONMENT
    security = Security.temporary()
    network = {"host": _LOOPBACK, "protocol": "tls://", "security": security, "dashboard_address": f"{_LOOPBACK}:0"}
    quiet = {"silence_logs": logging.CRITICAL}  # Dask would print the traceback of each error that is then told plainly
    # No memory limit: the store keeps the budget, and Dask would count its mapped file.
    worker = network | quiet | {"worker_class": _Worker, "nthreads": threads, "memory_limit": 0}
    with (
        tempfile.TemporaryDirectory(prefix="mnemonic-store-") as private,
        dask.config.set({"distributed.nanny.pre-spawn-environ": environment, "temporary-directory": private}),
        SpecCluster(
            scheduler={"cls": _Scheduler, "options": network | {"dashboard": False}},
            workers={number: {"cls": Nanny, "options": worker} for number in range(workers)},
            security=security,
            **quiet,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
