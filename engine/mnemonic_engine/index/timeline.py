"""The clock and the ids at each event of a batch, which decide what that event sees."""

from mnemonic_engine.native.structs import Longs, Struct


class Timeline(Struct):
    first_event: int
    clocks: Longs  # after the event has moved the clock
    ids: Longs  # the edges offered before it
    deaths: Longs  # the edges that the batch deleted before it
    window: int
