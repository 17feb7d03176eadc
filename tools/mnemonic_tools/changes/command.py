"""`changes`: its flags, and the loop that reads, delivers and then moves the consumer on."""

import os
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING, Annotated

from typer import Option

import mnemonic_store as ms
from mnemonic_tools.common.options import StorePath
from mnemonic_tools.common.signals import GentleStop, Interrupted, interrupt

if TYPE_CHECKING:
    from mnemonic_store._api.control import FeedReader

BATCH_CHANGES, BATCH_BYTES = 1000, 1_000_000
_POLL_SECONDS = 0.05


def changes(
    store: StorePath,
    after: Annotated[int | None, Option(metavar="SEQ", min=-1, help="Start after this change.")] = None,
    consumer: Annotated[str | None, Option(metavar="NAME", help="Go on where this consumer stopped.")] = None,
    follow: Annotated[bool, Option("--follow", help="Wait for more changes until stopped.")] = False,
    post: Annotated[str | None, Option(metavar="URL", help="Send them here in batches, until each is taken.")] = None,
) -> None:
    """Give the changes that a store has kept, in order, as JSON lines."""
    from mnemonic_store._api.control import ConsumerOffset, Control, FeedReader

    deliver: Callable[[bytes], None] = _print
    with ExitStack() as stack:
        if post is not None:
            from .webhook import Webhook

            deliver = stack.enter_context(closing(Webhook(post, never_gives_up=follow))).send
        opened = stack.enter_context(ms.open(store, readonly=True))
        offset = None if consumer is None else stack.enter_context(closing(ConsumerOffset(store, consumer)))
        reader = FeedReader(Control.of(opened).session, offset.read() if offset and after is None else after)
        if reader.last > reader.newest and (offset or follow):
            raise ms.StoreError(
                f"the store at {store} has no change {reader.last} yet, so those up to it would be missed: it may be "
                f"a backup, or a new store. Say where to go on, with --after; its newest is {reader.newest}"
            )
        if offset:
            offset.write(reader.last)
        # A signal lets the batch under way finish, so that it does not come again; unless that takes long.
        with (stop := GentleStop(lambda: None)).handling(), suppress(Interrupted):
            for batch, last in _batches(reader, follow, stop):
                deliver(batch)
                if offset:
                    if post is None and stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode):
                        os.fsync(sys.stdout.fileno())
                    offset.write(last)
    if stop.number is not None and not follow:  # a signal is the ordinary end of following
        interrupt(stop.number)


def _batches(reader: "FeedReader", follow: bool, stop: GentleStop) -> Iterator[tuple[bytes, int]]:
    """Whole lines, and the seq of the last."""
    while stop.number is None and (follow or reader.last < reader.newest):
        last, lines = reader.last, reader.read()
        if not lines:
            time.sleep(_POLL_SECONDS)
        while lines and stop.number is None:
            count = min(len(lines), BATCH_CHANGES)
            while count > 1 and sum(map(len, lines[:count])) + count > BATCH_BYTES:
                count //= 2
            batch, lines, last = lines[:count], lines[count:], last + count
            yield b"\n".join(batch) + b"\n", last


def _print(batch: bytes) -> None:
    while batch:  # without a buffer, a signal can cut a write short
        batch = batch[sys.stdout.buffer.write(batch) :]
    sys.stdout.buffer.flush()
