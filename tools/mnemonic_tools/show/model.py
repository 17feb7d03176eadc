"""What `show` draws: result rows, and the edges behind each."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mnemonic_store._base.units import DURATION_UNITS, SECOND, is_date, parse_time, to_datetime, to_seconds
from mnemonic_store._explain.rows import HIDDEN, text_of
from mnemonic_tools.common.terminal import counted

_UNIX_TIMES = range(1_000_000_000 * SECOND, 4_000_000_000 * SECOND)  # 2001 to 2096: such numbers read better as dates


class Moment(NamedTuple):
    micros: int
    is_date: bool

    @classmethod
    def of(cls, value: Any) -> "Moment":
        micros = parse_time(value, "a time")
        return cls(micros, is_date(value) or micros in _UNIX_TIMES)

    def __str__(self) -> str:
        return text_of(to_datetime(self.micros) if self.is_date else to_seconds(self.micros))


class Vertex(NamedTuple):
    """One that the row does not name is `anonymous`, and goes by its variable."""

    name: str
    anonymous: bool = False

    def __str__(self) -> str:
        return f"({self.name})" if self.anonymous else self.name


@dataclass
class Edge:
    """As much of an edge as the row, the pattern and the store tell."""

    variable: str
    id: int | None = None
    time: Moment | None = None
    src: Vertex | None = None
    dst: Vertex | None = None
    directed: bool = True
    label: str | None = None
    attributes: dict[str, Any] = field(default_factory=dict)
    is_gone: bool = False  # the store was asked, and no longer has it


class Total(NamedTuple):
    """How many edges a sample was taken from."""

    edges: int
    is_exact: bool

    def __str__(self) -> str:
        return f"{'' if self.is_exact else 'at least '}{self.edges:,}"


@dataclass
class Match:
    """A result row. Its events are None where it comes from a one-off search."""

    values: dict[str, Any]
    added_at: int | None = None
    removed_at: int | None = None
    removal: str | None = None  # "expired", "deleted" or just "removed"
    edges: list[Edge] = field(default_factory=list)
    roles: dict[Vertex, list[str]] = field(default_factory=dict)  # the variables that each vertex fills
    remark: str = ""
    has_evidence: bool = False  # its edges came with it, and no store is asked about them
    total: Total | None = None  # if the row stands for more edges than these
    names: list[str] = field(default_factory=list)  # of all its vertices, drawn or not
    words: list[str] = field(default_factory=list)  # the labels and values of all its edges
    unsearched: str = ""  # which of those two lists is incomplete: "names", which means both, or "values"

    @property
    def times(self) -> list[Moment]:
        return [edge.time for edge in self.edges if edge.time]

    def offset_of(self, edge: Edge) -> str:
        """How long after the match began the edge came."""
        start = self.edges[0].time
        return f"+{elapsed(start, edge.time)}" if start and edge.time and edge.time != start else ""

    @property
    def history(self) -> str:
        added = [] if self.added_at is None else [f"added at event {self.added_at:,}"]
        when = "" if self.removed_at is None else f" at event {self.removed_at:,}"
        return ", ".join([*added, *([f"{self.removal}{when}"] if self.removal else [])])

    @property
    def title(self) -> dict[str, Any]:
        """The values that the edges do not repeat."""
        edges = {edge.variable.partition("[")[0] for edge in self.edges if edge.time}
        repeated = {f"{edge}.{name}" for edge in edges for name in ("id", "time")}
        shown = {name: value for name, value in self.values.items() if not name.startswith(HIDDEN)}
        return {name: value for name, value in shown.items() if name not in repeated and value is not None}


@dataclass
class Findings:
    """One query's share of the picture."""

    query: str
    matches: list[Match] = field(default_factory=list)
    left_out: int = 0
    changes: tuple[int, int] | None = None  # how many additions and removals its file lists, chosen or not
    pattern: str = ""
    vertex_columns: Collection[str] = ()
    noted: list[str] = field(default_factory=list)  # the edge attributes that the pattern looks at
    notes: list[str] = field(default_factory=list)
    nouns: tuple[str, str] = ("match", "matches")  # what its rows are called

    @property
    def summary(self) -> str:
        total = counted(len(self.matches) + self.left_out, *self.nouns)
        return f"{len(self.matches):,} of {total}" if self.left_out else total

    def sort(self, *, keeps_order: bool = False) -> None:
        """By time; what has none stays in its order, at the end."""
        for match in self.matches:
            match.edges.sort(key=lambda edge: (edge.time is None, edge.time or ()))
        if not keeps_order:
            self.matches.sort(key=lambda match: (not match.times, match.times))


class Picture(NamedTuple):
    findings: list[Findings]
    vertices: dict[str, dict[str, Any]]  # their labels and attributes, by name


def elapsed(start: Moment, end: Moment) -> str:
    """In its two largest units, as in `2h 42m`."""
    micros = end.micros - start.micros
    if micros < 60 * SECOND:
        return f"{micros / SECOND:f}".rstrip("0").rstrip(".") + "s"
    large, small = next(pair for pair in ("dh", "hm", "ms") if micros >= DURATION_UNITS[pair[0]])
    whole, rest = divmod(micros, DURATION_UNITS[large])
    return f"{whole}{large}" + (f" {part}{small}" if (part := rest // DURATION_UNITS[small]) else "")
