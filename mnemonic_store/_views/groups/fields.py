"""The types of a pattern's fields, for when no row is at hand to show them."""

import numpy as np
import pyarrow as pa

from mnemonic_engine.native.structs import Longs
from mnemonic_store._base import arrays
from mnemonic_store._base.attribute_names import resolve
from mnemonic_store._execution.rows import Rows, is_time, is_vertex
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

_NONE = np.zeros(0, np.int64)


class NoRows(Rows):
    """Has every field that the pattern has at any stage."""

    def __init__(self, pattern: Pattern, catalog: Catalog) -> None:
        super().__init__(pattern, catalog, 0)

    def take(self, places: Longs) -> Rows:
        return self

    def leaf(self, leaf: Leaf) -> pa.Array:
        return pa.nulls(0, self.raw_type(leaf))

    def raw_type(self, value: Expression | Aggregate) -> pa.DataType:
        pattern, catalog = self.pattern, self.catalog
        if is_vertex(pattern, value) or is_time(pattern, value):
            return pa.int64()
        match value:
            case EdgeField(_, "id") | Aggregate("count"):
                return pa.int64()
            case EdgeField(_, "label"):
                return pa.string()
            case EdgeField(_, name):
                stored = resolve(name, catalog.edge_types)
                return arrays.TYPES[catalog.edge_types[stored] if stored else arrays.UNKNOWN]
            case VertexField(_, name):
                return catalog.vertex_values(_NONE, name).type
            case GroupField():
                return self.raw_type(pattern.meaning_of(value))
            case SubqueryField(subquery):
                return NoRows(pattern.subqueries[subquery].pattern, catalog).raw_type(pattern.meaning_of(value))
            case Aggregate(function, inner):
                assert inner
                return self._result_type(function, inner)
        assert not isinstance(value, OuterField)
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
