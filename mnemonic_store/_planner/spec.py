"""All that decides a query's rows, standing or one-off."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from mnemonic_store._base import arguments
from mnemonic_store._base.errors import PatternError, UsageError
from mnemonic_store._patterns.ast import Constants, EdgeField, Pattern, VertexField
from mnemonic_store._patterns.rewrite import SRC_NUMBER
from mnemonic_store._storage.manifest import Definition

from .hints import PlanHints, hints_for
from .list_names import ListNames
from .options import QueryOptions
from .parameters import parse_kept
from .path_shapes import share_a_pass
from .plan import QueryPlan
from .type_check import type_errors
from .unique import UniquePlan

ISOMORPHISM, HOMOMORPHISM, CYPHER = "isomorphism", "homomorphism", "cypher"


@dataclass(frozen=True)
class QuerySpec:
    pattern: Pattern
    semantics: str
    options: QueryOptions = field(default_factory=QueryOptions)
    lists: ListNames = field(default_factory=ListNames)

    @classmethod
    def asked(cls, pattern: Pattern, semantics: object, options: QueryOptions) -> Self:
        """Refuses what does not go together."""
        usual = HOMOMORPHISM if options.enumerator else ISOMORPHISM
        spec = cls(pattern, usual if semantics is None else arguments.semantics_from(semantics), options)
        if not spec.is_search:
            for option in options.record().keys() - {"edge_matcher"}:
                raise UsageError(f"{spec.semantics} has no matches for `{option}` to apply to: leave one out")
        if options.unique and options.enumerator:
            raise UsageError(
                "`unique` cannot know an enumerator's symmetries: leave it out, and save one match of each set "
                "in the function, such as the one whose ids rise"
            )
        if options.enumerator and pattern.subqueries:
            raise UsageError("an enumerator cannot run a query that has subqueries: leave one of the two out")
        if options.unique and len({len(expansion.edges) for expansion in pattern.expansions}) < len(pattern.expansions):
            raise UsageError("`unique` allows one path of varying length in a pattern: fix the lengths of the others")
        spec._hints(pattern)
        for name, value in pattern.params.items():
            if isinstance(value, Constants) and type(None) in value.types:
                raise PatternError(
                    f"item {value.items.index(None) + 1:,} of the list ${name} is missing. It would match nothing, "
                    "and NOT ... IN would never hold: leave it out"
                )
        if problems := type_errors(spec, {}, {}):
            raise PatternError(problems[0].message)
        return spec

    @classmethod
    def kept(cls, name: str, definition: Definition, functions: Mapping[str, Any]) -> Self:
        """It can be planned without its functions. `functions` may get them later."""
        options = QueryOptions.kept(definition.options, functions, name)
        pattern = parse_kept(definition.pattern, definition.params)
        return cls(pattern, definition.semantics, options, ListNames(*definition.lists))

    @property
    def is_search(self) -> bool:
        """Whether its rows come from matches, and not from a simulation."""
        return self.semantics in (ISOMORPHISM, HOMOMORPHISM, CYPHER)

    @property
    def with_function_fields(self) -> Pattern:
        """The pattern, as if its conditions also read what its functions do. For advice on names only."""
        function_refs = self.options.function_refs
        of_edges = [EdgeField(0, name) for ref in function_refs for name in ref.edge_fields if name != SRC_NUMBER]
        of_vertices = [VertexField(0, name) for ref in function_refs for name in ref.vertex_fields]
        return replace(self.pattern, conditions=(*self.pattern.conditions, *of_edges, *of_vertices))

    def plan(self, salt: str = "") -> list[QueryPlan]:
        """A plan for each expansion of the pattern."""
        queries = [self._plan_for(expansion, salt) for expansion in self.pattern.expansions]
        if self.is_search and not self.options.enumerator:
            # The plans of a one-off query have an index each, and seeds of their own.
            for sharing in [[query] for query in queries] if salt else [queries]:
                share_a_pass(sharing)
        return queries

    def _plan_for(self, expansion: Pattern, salt: str) -> QueryPlan:
        options: dict[str, Any] = {"is_injective": self.semantics == ISOMORPHISM, "salt": salt}
        options |= {"edge_matcher": self.options.edge_matcher, "hints": self._hints(expansion)}
        options |= {"edges_differ": self.semantics == CYPHER, "name_list": self.lists.apply}
        if self.options.enumerator:
            from .enumerated import EnumeratedPlan

            return EnumeratedPlan(expansion, self.options.enumerator, **options)
        return (UniquePlan if self.options.unique else QueryPlan)(expansion, **options)

    def _hints(self, expansion: Pattern) -> PlanHints:
        return hints_for(expansion, self.options.root, self.options.tree, self.options.order)
