"""How input changes the attributes that a store has, and the changes that it must not make.

An attribute turns from integers into floats with its first fraction, and its old values turn with it, so none of them
may be too large for a float. A new attribute may not change what a name in a standing query means.
"""

from collections.abc import Collection, Iterator, Mapping
from itertools import islice

import numpy as np
import pyarrow as pa

from mnemonic_store._base import arrays
from mnemonic_store._graph.attribute_names import case_variants, resolve
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import EdgeField
from mnemonic_store._patterns.rewrite import Field, fields_in
from mnemonic_store._planner.spec import QuerySpec
from mnemonic_store._storage.manifest import Manifest

_PAST_INTEGERS = 2.0**63


def widened(types: Mapping[str, str], columns: Mapping[str, pa.Array]) -> dict[str, str]:
    """The types that attributes have once they have taken these columns."""
    common = {
        name: arrays.common_type(types.get(name, arrays.UNKNOWN), arrays.type_name(array))
        for name, array in columns.items()
    }
    return {name: kind or types[name] for name, kind in common.items()}


def would_round(graph: Graph, owner: type[Field], columns: Mapping[str, pa.Array]) -> dict[str, str]:
    """Those of the columns that would change a value which the store holds, and why."""
    types = graph.manifest.edge_types if owner is EdgeField else graph.manifest.vertex_types
    causes = {}
    for name, array in columns.items():
        if (types.get(name), arrays.type_name(array)) == (arrays.INTEGER, arrays.FLOAT):
            for value in islice(_too_large(graph, owner, name), 1):
                causes[name] = (
                    f"the attribute {name!r} is float here, and the store holds the integer {value} in it, which a "
                    "float would round: give the column as integers, or rename it"
                )
    return causes


def _too_large(graph: Graph, owner: type[Field], name: str) -> Iterator[int]:
    for array in _held(graph, owner, name):
        integers = arrays.to_words(array.drop_null())
        floats = integers.astype(np.float64)
        yield from integers[np.where(floats < _PAST_INTEGERS, floats, 0).astype(np.int64) != integers][:1].tolist()


def _held(graph: Graph, owner: type[Field], name: str) -> Iterator[pa.Array]:
    if owner is EdgeField:
        for edges in graph.scan():
            yield graph.catalog.edge_values(edges, name)
    else:
        yield graph.catalog.vertex_values(np.arange(graph.catalog.vertices.count), name)


def contested(manifest: Manifest, owner: type[Field], known: Collection[str], names: Collection[str]) -> dict[str, str]:
    """Those of `names` that would change what a standing query reads from edges or vertices, and why."""
    causes = {}
    variants = [name for name in names if name not in known and resolve(name, known)]
    for query, written in _names_in_queries(manifest, owner) if variants else ():
        for name in case_variants(written, variants) if written not in known else ():
            meant = resolve(written, known)
            causes[name] = (
                f"the query {query!r} reads {written!r} as the attribute {meant!r}, and a second attribute {name!r} "
                f"would change that: rename the column, or write {meant!r} in the pattern"
            )
    return causes


def _names_in_queries(manifest: Manifest, owner: type[Field]) -> Iterator[tuple[str, str]]:
    for query, definition in manifest.queries.items():
        for field in fields_in(QuerySpec.kept(query, definition, {}).with_function_fields):
            if isinstance(field, owner) and field.name not in field.BUILT_IN:
                yield query, field.name
