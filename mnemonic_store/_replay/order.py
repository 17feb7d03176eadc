"""A run's verdicts on the order of the rows, for input in which some are late.

Each verdict depends on the rows before and after it, so one worker reads all the input in order. Input without a
late row needs none, and is spared this pass.
"""

from collections import deque
from collections.abc import Iterator

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base.errors import InputError
from mnemonic_store._inputs.model.chunk import Chunk
from mnemonic_store._inputs.model.rows import BadRow
from mnemonic_store._storage.manifest import NO_TIME, Manifest, OpenRun
from mnemonic_store._write.order_check import OrderCheck

from .admission import Verdicts, located
from .job import Job
from .locations import InputFile
from .positions import Cursor, Position


def check_order(job: Job, files: list[InputFile]) -> Verdicts:
    check, verdicts = OrderCheck(Manifest(job.settings), OpenRun(NO_TIME, 0), may_commit=True), Verdicts()
    unjudged: deque[tuple[str, Longs]] = deque()  # each chunk's file and lines

    def chunks() -> Iterator[Chunk]:
        for file in files:
            for block in (cursor := Cursor(file, job.reading, Position())).blocks(None):
                for batch in block.batches:
                    stops = batch.faults and job.reading.on_error != "skip"
                    good = batch.between(0, batch.faults[0].line - 1) if stops else batch
                    if len(good.lines):
                        unjudged.append((file.name, good.lines))
                        yield located(good, cursor.origin)
                    if stops:
                        raise InputError

    try:
        for chunk in check.passing(chunks()):
            name, lines = unjudged.popleft()
            for row, cause in check.strays_in(chunk):
                verdicts.strays.setdefault(name, []).append(BadRow(int(lines[row]), cause))
    except InputError as error:
        if unjudged:  # or else it is a reader's, which the survey finds too
            verdicts.refusal = unjudged[0][0], int(unjudged[0][1][0]), str(error)
    return verdicts
