"""Reads whose results are taken bit by bit. Each sees one commit to its end, whatever the store is asked meanwhile."""

from collections.abc import Callable, Generator
from contextlib import closing
from typing import TYPE_CHECKING, TypeVar

from .session import Session

if TYPE_CHECKING:
    import pyarrow as pa

    from mnemonic_store._graph.graph import Graph

Item = TypeVar("Item")


def of_last_commit(session: Session, work: Callable[["Graph"], Generator[Item]]) -> Generator[Item]:
    with session.viewing() as manifest:
        overrides = {"memory": manifest.settings.memory, "threads": manifest.settings.threads}
    with closing(Session(session.path, readonly=True, create=False, overrides=overrides)) as reader:
        yield from reader.listing(work)


def as_stream(tables: Generator["pa.Table"]) -> "pa.RecordBatchReader":
    """The first table is empty, and only tells the columns."""
    import pyarrow as pa

    schema = next(tables).schema
    return pa.RecordBatchReader.from_batches(schema, (batch for table in tables for batch in table.to_batches()))
