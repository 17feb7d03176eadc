"""The types of a pattern's fields, for when no row is at hand to show them."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import arrays
from mnemonic_store._base.attribute_names import resolve
from mnemonic_store._execution.rows import Rows, is_time, is_vertex
from mnemonic_store._expressions import Values
from mnemonic_store._graph.catalog import Catalog
from mnemonic_store._patterns.ast import (
    Aggregate,
    EdgeField,
    Expression,
    GroupField,
    Leaf,
    OuterField,
    Pattern,
    SubqueryField,
    VertexField,
)
from mnemonic_store._patterns.rewrite import NUMBER

from . import encoding

_NONE = np.zeros(0, np.int64)


class NoRows(Rows):
    """Has every field that the pattern has at any stage."""

    def __init__(self, pattern: Pattern, catalog: Catalog, outer: Sequence[Values] = ()) -> None:
        """A subquery's `outer` values have no type unless they are given."""
        super().__init__(pattern, catalog, 0)
        self._outer = outer

    def operand(self, leaf: Leaf) -> Values:
        if isinstance(leaf, OuterField):
            return self._outer[leaf.number] if self._outer else Values(0)
        return super().operand(leaf)

    def take(self, places: Longs) -> "NoRows":
        return self

    def leaf(self, leaf: Leaf) -> pa.Array:
        return pa.nulls(0, self.raw_type(leaf))

    def raw_type(self, value: Expression | Aggregate) -> pa.DataType:
        pattern, catalog = self.pattern, self.catalog
        if is_vertex(pattern, value) or is_time(pattern, value):
            return pa.int64()
        match value:
            case EdgeField(_, "id") | Aggregate("count") | Aggregate(encoding.NUMBER):
                return pa.int64()
            case Aggregate(encoding.MEMBERS):
                return pa.list_(pa.int64())
            case EdgeField(_, "label"):
                return pa.string()
            case EdgeField(_, name):
                stored = resolve(name, catalog.edge_types)
                return arrays.TYPES[catalog.edge_types[stored] if stored else arrays.UNKNOWN]
            case VertexField(_, name):
                return pa.int64() if name == NUMBER else catalog.vertex_values(_NONE, name).type
            case GroupField():
                return self.raw_type(pattern.meaning_of(value))
            case SubqueryField(number):
                subquery = pattern.subqueries[number]
                inner = NoRows(subquery.pattern, catalog, list(map(self.values, subquery.outer)))
                return inner.raw_type(pattern.meaning_of(value))
            case OuterField():
                return self.operand(value).array().type
            case Aggregate(function, inner):
                assert inner
                return self._result_type(function, inner)
        return self.array(value).type

    def _result_type(self, function: str, value: Expression) -> pa.DataType:
        kind = self.array(value).type
        if function == "sum":
            has_fractions = pa.types.is_floating(kind) or (
                is_time(self.pattern, value) and self.catalog.type_of(EdgeField(0, "time")) == arrays.FLOAT
            )
            return pa.float64() if has_fractions else pa.int64()
        if function == "collect":
            return pa.list_(kind)
        return kind if function in ("min", "max", "percentileDisc") else pa.float64()
