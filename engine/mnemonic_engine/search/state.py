"""One query's search from a set of seeds, and what each thread keeps while it works on that.

All of a search's state lives in these structs, so that a kernel can return at any step and go on later.
"""

from collections.abc import Sequence

import numpy as np

from mnemonic_engine.expressions.programs import Interpreter
from mnemonic_engine.index.cursor import Cursor
from mnemonic_engine.index.timeline import Timeline
from mnemonic_engine.native.structs import Ints, Longs, Struct
from mnemonic_engine.primitives.buffer import Buffer

from .corridors import Corridors
from .plans import Plan

MOST_EDGES, MOST_VERTICES, MOST_LEAVES = 64, 32, 12
MARKS = 1 << 13
HUB = 128  # a list of no more entries is read at once. With 0, every list is indexed at its first use
INDEX_CELLS, INDEX_CELL_WORDS = 1 << 11, 8
_INDEX_WORDS_PER_LONGEST = 32
NO_SINK = NO_SET = -1
# What happens to the seeds. LIVE seeds are searched as they stand, for a one-off query.
ADDED, DELETED, EXPIRED, LIVE = range(4)
# The columns of a found match: its event, then its vertices, its edges' ids and their times.
# For a grouping, a last column says how many matches it stands for, and only what the grouping reads is valid.
EVENT_COLUMN, VERTEX_COLUMNS = range(2)
FIRST_BOUND = 2  # after TIME and ID


class Seeds(Struct):
    change_kind: int
    records: Longs  # DELETED ones are in the order of their deaths
    width: int
    count: int
    events: Longs  # for each seed, its event's place in the timeline
    timeline: Timeline


class Job(Struct):
    plan: Plan
    seeds: Seeds
    seed_positions: Longs
    seed_position_count: int
    members: Ints
    bound_vertices: int  # if any, a seed is no edge: it has a time, and from FIRST_BOUND on a vertex for each of these
    included: Longs  # by seed position: the words of a seed's record that are its included columns
    included_stride: int
    candidate_masks: Ints  # by `vertex & cell_mask`: the pattern vertices that it may take
    cell_mask: int  # zero if there are none
    has_corridors: int
    corridors: Corridors
    # A work unit is this many consecutive seeds, in all their seed positions.
    unit_size: int
    next_unit: Longs
    # Seeds in one period of time share lists, which reach this far beyond it. Zero: all seeds share whole lists.
    period: int
    look_back: int
    look_ahead: int


class Level(Struct):
    """The partial match after some vertices are bound."""

    bound: int  # vertices
    unbound: int  # those still to bind: not those of other components; see `count_components`
    sink: int  # the depth of the level whose component this one counts, or NO_SINK
    touched: int  # edges with a bound end
    applied: int  # edges that have narrowed their unbound end's candidates
    single: int  # edges that just one entry fits, which is thus chosen
    several: int  # edges that several parallel edges fit
    checked: int  # conditions
    weight: int  # how many matches each completion stands for
    sets: Longs  # by vertex: the offset of its candidates, or NO_SET
    earliest: Longs  # by edge: the times that it can still have
    latest: Longs
    # The vertex that the next level binds, and the offsets of its remaining candidates.
    vertex: int
    next: int
    end: int
    is_listed: int  # they are entries of its list instead; see `last_vertex`
    stack_used: int
    component: int  # if not zero, the next level counts the ways to bind these vertices, and binds none
    ways: int  # so far

    def __init__(self) -> None:
        super().__init__(sets=_words(MOST_VERTICES), earliest=_words(MOST_EDGES), latest=_words(MOST_EDGES))


class Picks(Struct):
    """Choosing one of each pattern edge's parallel edges, once all vertices are bound."""

    level: Level
    weight: int
    depth: int  # -1 when there is nothing to choose
    count: int
    edges: Longs  # by depth
    next: Longs
    end: Longs
    due: Longs  # the conditions that can be decided at each depth

    def __init__(self) -> None:
        super().__init__(**{name: _words(MOST_EDGES) for name in ("edges", "next", "end", "due")})


class Search(Struct):
    job: Job
    plan: Plan
    cursor: Cursor
    interpreter: Interpreter
    is_counting: int
    # Progress through the job.
    unit: int
    seed_position: int
    member: int
    end_member: int
    work: int  # candidates and entries looked at
    # What the seed can see; see `visibility`.
    seed_id: int
    id_limit: int
    horizon_time: int
    horizon_id: int
    deaths: int
    event: int
    strict_edges: int
    free_edges: int
    free_vertices: int
    most_parallel: int  # of a free edge's parallel edges, how many to count
    # The partial match.
    stack: Buffer  # candidate sets and parallel edges
    levels: Sequence[Level]
    depth: int
    binding: Longs
    chosen: Longs  # by edge: the offset of its entry, or of the first of its parallel edges
    parallel_starts: Longs
    parallel_ends: Longs
    sizes: Longs  # by touched edge: the estimated size of its list
    marks: Ints  # by vertex, MARKS for each: where a candidate is in a set; see `candidates`
    marked: Longs  # by vertex: the serial number of that set, negated if two of its candidates share a mark
    sets_made: int
    picks: Picks
    scratch: Longs
    # What is known of hubs' lists; see `list_indexes`.
    hub: int
    index_cells: Longs
    index_epoch: int
    indexes: Buffer
    indexes_made: Longs  # by kind
    selection: Buffer  # a list that a lookup has made
    # Results.
    total: int
    output: Longs  # column after column
    capacity: int
    rows: int

    def __init__(self, cursor: Cursor, most_bytes: int) -> None:
        super().__init__(cursor=cursor, stack=Buffer(limit=most_bytes // 8), picks=Picks())
        self.levels = [Level() for _ in range(MOST_VERTICES + 1)]
        self.binding, self.scratch = _words(MOST_VERTICES), _words((3 << MOST_LEAVES) + 4 * MOST_LEAVES)
        self.chosen, self.parallel_starts, self.parallel_ends, self.sizes = (_words(MOST_EDGES) for _ in range(4))
        self.marks, self.marked = np.zeros(MOST_VERTICES * MARKS, np.int32), _words(MOST_VERTICES)
        self.hub, self.index_cells, self.indexes_made = HUB, _words(INDEX_CELLS * INDEX_CELL_WORDS), _words(3)
        self.drop_indexes()
        self.interpreter = Interpreter(subjects=self.binding, entries=self.stack, chosen=self.chosen)

    def drop_indexes(self) -> None:
        self.index_epoch += 1
        if self.index_epoch == 1 or self.indexes.capacity:
            room = min(_INDEX_WORDS_PER_LONGEST * self.cursor.longest, self.stack.limit)
            self.indexes, self.selection = Buffer(limit=room), Buffer(limit=room)


def _words(count: int) -> Longs:
    # The spare words keep two threads' arrays out of one cache line.
    return np.zeros(count + 8, np.int64)
