"""The first pass: where each block of the input starts, and the store's moment there.

How a section of a file is read depends on all that precedes it, but nearly always only through things that the first
rows settled. So workers survey sections side by side on that guess, and the client adds them up in order. A section
whose guess turns out to have mattered is surveyed again from where the one before it truly ended.
"""

import time
import warnings
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mnemonic_store._base import limits
from mnemonic_store._base.errors import InputError, StoreWarning
from mnemonic_store._base.units import SECOND
from mnemonic_store._inputs.text import line_blocks
from mnemonic_store._storage.manifest import NO_TIME, Settings
from mnemonic_store._write.admission import count_before_jump

from .admission import Admitted, Indivisible, Moment, Schema
from .cluster import Cluster
from .extents import Mark
from .job import Job
from .labels import Labelling, labelling_of
from .locations import InputFile
from .positions import Cursor, Position

_SECTIONS_A_WORKER = 8
_LARGEST_SECTION = 256 << 20
_AHEAD = 3  # sections in work, for each worker


@dataclass
class Survey:
    marks: list[Mark] = field(default_factory=list)
    end: Moment = field(default_factory=Moment)
    labelling: Labelling = Labelling.NO_EDGES
    has_late: bool = False
    ignored: int = 0  # rows, by a map
    further: int = 0  # edges that a map made of a row beyond its first
    warnings: list[str] = field(default_factory=list)
    error: InputError | None = None  # at which one run would stop, after the events up to `end`
    seconds: float = 0  # of the workers' processor time


class _Section(NamedTuple):
    file: InputFile
    start: Position  # a guess, unless it is the top of the file
    end: int | None


@dataclass
class _Finding:
    survey: Survey
    end: Position
    first_time: int | None = None
    earliest: int = limits.TIME
    has_times: set[bool] = field(default_factory=set)
    has_refused_jump: bool = False

    def note(self, admitted: Admitted) -> None:
        self.survey.labelling |= labelling_of(admitted.batch.chunk)
        self.survey.ignored += len(admitted.batch.ignored)
        self.survey.further += int(np.count_nonzero(np.diff(admitted.batch.lines) == 0))
        if len(admitted.times):
            self.first_time = int(admitted.times[0]) if self.first_time is None else self.first_time
            self.earliest = min(self.earliest, int(admitted.times.min()))
            self.survey.has_late |= not admitted.is_on_time.all()
            self.has_times.add(admitted.batch.chunk.time is not None)

    def shifted(self, micros: int, start: Moment) -> int:
        """Where an edge's time is its id, it was counted from the section's start."""
        return micros + start.event * SECOND if self.has_times == {False} and micros != NO_TIME else micros

    def holds_after(self, start: Moment, settings: Settings) -> bool:
        """Whether this, found from event 0 and without a clock, is also what follows `start`.

        A later clock makes more edges late and fewer times a jump. Neither matters where no edge taught the store
        anything and no time was a jump.
        """
        first = start.clock if self.first_time is None else self.shifted(self.first_time, start)
        is_uneventful = self.survey.end.schema == start.schema and not (self.has_refused_jump or self.survey.error)
        return (
            is_uneventful
            and len(self.has_times) < 2
            and count_before_jump(settings, start.clock, np.array([first])) > 0
        )

    def moved(self, start: Moment, lines: int, window: int) -> "_Finding":
        def moment(relative: Moment) -> Moment:
            clock = max(start.clock, self.shifted(relative.clock, start))
            return Moment(start.schema, start.event + relative.event, clock)

        def position(relative: Position) -> Position:
            return replace(relative, line=relative.line + lines)

        marks = [Mark(mark.file, position(mark.position), moment(mark.moment)) for mark in self.survey.marks]
        has_late = self.survey.has_late or self.shifted(self.earliest, start) < start.clock - window
        return _Finding(
            replace(self.survey, has_late=has_late, marks=marks, end=moment(self.survey.end)), position(self.end)
        )


def survey(cluster: Cluster, job: Job, files: list[InputFile], schema: Schema) -> Survey:
    sections, whole, position = _sections(cluster, job, files), Survey(end=Moment(schema)), Position()
    guesses: dict[int, tuple[Position, Schema, Any]] = {}
    for index, section in cluster.showing("surveying", list(enumerate(sections))):
        position, start = position if section.start.offset else Position(), whole.end
        # Before the first edge any guess at the schema would be wrong, and verdicts need the true lines.
        may_guess = start.event and not job.verdicts
        for ahead in range(index + 1, min(len(sections), index + _AHEAD * cluster.size) if may_guess else 0):
            guess = sections[ahead].start
            if sections[ahead].file is section.file and position.offset:
                guess = replace(position, offset=guess.offset)
            if guesses.get(ahead, ())[:2] != (guess, start.schema):
                future = cluster.submit(
                    _survey_section, job, sections[ahead]._replace(start=guess), Moment(start.schema)
                )
                guesses[ahead] = guess, start.schema, future

        guess, guessed_schema, future = guesses.pop(index, (position, None, None))
        finding = cluster.result(future) if (guess, guessed_schema) == (position, start.schema) else None
        if finding and finding.holds_after(start, job.settings):
            finding = finding.moved(start, position.line - guess.line, job.settings.window or 0)
        else:
            finding = cluster.call(_survey_section, job, section._replace(start=position), start)

        whole.marks += [mark._replace(file=section.file) for mark in finding.survey.marks]
        whole.warnings += finding.survey.warnings
        whole.ignored += finding.survey.ignored
        whole.further += finding.survey.further
        whole.seconds += finding.survey.seconds
        whole.has_late |= finding.survey.has_late
        whole.labelling |= finding.survey.labelling
        whole.end, whole.error, position = finding.survey.end, finding.survey.error, finding.end
        if isinstance(whole.error, Indivisible):
            raise InputError(str(whole.error))
        if whole.error:
            break
    return whole


def _sections(cluster: Cluster, job: Job, files: list[InputFile]) -> list[_Section]:
    size = min(_LARGEST_SECTION, 1 + sum(file.size for file in files) // (_SECTIONS_A_WORKER * cluster.size))
    futures = [
        cluster.submit(_divide, job, file, size) if file.size > line_blocks.BLOCK_BYTES else None for file in files
    ]
    sections: list[_Section] = []
    for file, future in zip(files, futures, strict=True):
        starts: list[Position] = [Position(), *(cluster.result(future) if future else ())]
        ends: Iterable[int | None] = [*(start.offset for start in starts[1:]), None]
        sections += [_Section(file, start, end) for start, end in zip(starts, ends, strict=True)]
    return sections


def _divide(job: Job, file: InputFile, size: int) -> list[Position]:
    """The likely starts of sections. The first block is one of its own: the others are guessed by what it settles."""
    cursor = Cursor(file, job.reading, Position())
    with suppress(InputError):  # it shows again in its turn, after the rows before it
        for block in cursor.blocks(end=1):
            list(block.batches)
        if (head := cursor.position()).offset:
            return [head, *(replace(head, offset=at) for at in cursor.section_starts(size) if at > head.offset)]
    return []


def _survey_section(job: Job, section: _Section, start: Moment) -> _Finding:
    cursor, admission = Cursor(section.file, job.reading, section.start), job.admission(start)
    finding, started = _Finding(found := Survey(), section.start), time.process_time()
    with warnings.catch_warnings(record=True) as caught, closing(cursor.blocks(section.end)) as each_block:
        warnings.simplefilter("always", StoreWarning)
        try:
            for block in each_block:
                found.marks.append(Mark(section.file, finding.end, admission.moment))
                for admitted in admission.admit(block.batches, cursor.origin):
                    finding.note(admitted)
                finding.end = cursor.position()
        except InputError as error:
            found.error = error
    found.end, finding.has_refused_jump = admission.moment, admission.has_refused_jump
    found.warnings = list(dict.fromkeys(str(each.message) for each in caught if each.category is StoreWarning))
    found.seconds = time.process_time() - started
    return finding
