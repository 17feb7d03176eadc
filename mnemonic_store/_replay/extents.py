"""Consecutive blocks of the input, which a worker can read with nothing else to go on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple, Self

from mnemonic_store._base.errors import InputError, StoreError
from mnemonic_store._inputs.sources.provenance import Origin

from .admission import Admitted, Moment
from .job import Job
from .locations import InputFile
from .positions import Cursor, Position


class Mark(NamedTuple):
    """The start of a block."""

    file: InputFile
    position: Position
    moment: Moment


class Reading(NamedTuple):
    admitted: Admitted
    block_event: int  # the first of its block
    origin: Origin
    row_at: Callable[[int], Any]


@dataclass(frozen=True)
class Extent:
    files: list[tuple[InputFile, Position, int]]  # with the first block's position, and the last one's offset
    start: Moment
    end: Moment
    ends_in_error: bool

    @classmethod
    def of(cls, marks: Sequence[Mark], end: Moment, *, ends_in_error: bool = False) -> Self:
        by_file = (list(group) for _, group in groupby(marks, lambda mark: id(mark.file)))
        files = [(group[0].file, group[0].position, group[-1].position.offset) for group in by_file]
        return cls(files, marks[0].moment if marks else end, end, ends_in_error)

    def read(self, job: Job) -> Iterator[Reading]:
        """What the survey found there, or else an error that is no `InputError`: it is not one run's."""
        admission, failure = job.admission(self.start), None
        try:
            for file, position, last in self.files:
                cursor = Cursor(file, job.reading, position)
                for block in cursor.blocks(last + 1):
                    event = admission.moment.event
                    for admitted in admission.admit(block.batches, cursor.origin):
                        yield Reading(admitted, event, cursor.origin, block.row_at)
        except InputError as error:
            failure = error
        if admission.moment != self.end or (failure and not self.ends_in_error):
            names = ", ".join(dict.fromkeys([self.files[0][0].name, self.files[-1][0].name]))
            raise StoreError(
                f"the input no longer reads as it did in the first pass ({failure or names}): "
                "keep it unchanged while it is replayed"
            )
