"""What one measured side of an experiment did."""

from dataclasses import dataclass, field
from math import isnan, nan
from typing import Literal

from mnemonic_store._base.units import format_size

Status = Literal["done", "over the limit", "failed", "missing", "skipped"]


@dataclass
class Outcome:
    """What was not measured is NaN, so every figure that rests on it is NaN too."""

    status: Status = "done"
    seconds: float = nan
    memory: float = nan  # peak anonymous bytes
    disk: float = nan
    added: dict[str, int] = field(default_factory=dict)  # by query
    removed: dict[str, int] = field(default_factory=dict)
    details: dict[str, float] = field(default_factory=dict)
    output: str = ""  # of a command

    def __getitem__(self, detail: str) -> float:
        return self.details.get(detail, nan)

    @property
    def done(self) -> bool:
        return self.status == "done"

    @property
    def live(self) -> dict[str, int]:
        return {name: added - self.removed.get(name, 0) for name, added in self.added.items()}

    def __str__(self) -> str:
        parts = [f"{self.seconds:.3f} s" if self.done else self.status]
        sizes = {"memory": self.memory, "disk": self.disk}
        parts += [f"{what} {format_size(size)}" for what, size in sizes.items() if not isnan(size)]
        counts = {"+": self.added, "-": self.removed}
        parts += [f"{sign}{sum(by_query.values()):,}" for sign, by_query in counts.items() if by_query]
        return ", ".join(parts)


def ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else nan
