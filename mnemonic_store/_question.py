"""All that decides a query's rows, standing or one-off."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from ._ledger import Definition
from ._patterns.tree import Pattern
from ._planning.parameters import parse_kept
from ._planning.query import Query

ISOMORPHISM, HOMOMORPHISM = "isomorphism", "homomorphism"


@dataclass(frozen=True)
class Question:
    pattern: Pattern
    semantics: str

    @classmethod
    def kept(cls, name: str, definition: Definition, functions: Mapping[str, Any]) -> Self:
        return cls(parse_kept(definition.pattern, definition.params), definition.semantics)

    def plan(self, salt: str = "") -> list[Query]:
        """A query for each spelling of the pattern."""
        is_injective = self.semantics == ISOMORPHISM
        return [Query(spelling, is_injective=is_injective, salt=salt) for spelling in self.pattern.spellings]
