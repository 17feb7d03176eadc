"""Names in a pattern that the store does not know, and the nearest ones that it does."""

import difflib
from collections.abc import Iterator

import pyarrow as pa

from mnemonic_engine.primitives.dictionary import NONE, Texts
from mnemonic_store._base.arrays import UNKNOWN
from mnemonic_store._base.attribute_names import case_variants, resolve
from mnemonic_store._base.warn import warn
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import EdgeField, OneOf, Pattern
from mnemonic_store._patterns.rewrite import all_inside, fields_in, labels_in, with_names_as_text
from mnemonic_store._storage.manifest import Manifest

_REPLY_FIELDS = ("dst_bytes", "dst_packets")


def has_only_one_way_flows(manifest: Manifest) -> bool:
    return manifest.edge_types.get(_REPLY_FIELDS[0]) == UNKNOWN


def one_way_fields(pattern: Pattern) -> list[str]:
    """What to tell a query of each field that it reads and one-way flow records lack."""
    remedy = "export both directions as one record, as `nfdump -B` does"
    read = {field.name.lower() for field in fields_in(pattern)}.intersection(_REPLY_FIELDS)
    return [f"one-way flow records have no {name!r}, so it counts as missing: {remedy}" for name in sorted(read)]


def unknown_attributes(pattern: Pattern, manifest: Manifest) -> Iterator[str]:
    for field in {(type(field), field.name): field for field in fields_in(pattern)}.values():
        is_edge = isinstance(field, EdgeField)
        owner, types = ("edge", manifest.edge_types) if is_edge else ("vertex", manifest.vertex_types)
        if field.name in field.BUILT_IN or resolve(field.name, types):
            continue
        if alike := case_variants(field.name, types):
            yield f"no {owner} has the attribute {field.name!r}; write {' or '.join(map(repr, alike))}, which differ"
        elif is_edge and field.name in ("src", "dst"):
            yield f"no edge has the attribute {field.name!r}; its ends are vertices, so write a.name for (a)-->(b)"
        else:
            lowered = {name.lower(): name for name in (*field.BUILT_IN, *types)}
            nearest = difflib.get_close_matches(field.name.lower(), lowered, 1, cutoff=0)[0]
            yield f"no {owner} has the attribute {field.name!r}; the nearest name is {lowered[nearest]!r}"


def find_or_warn(graph: Graph, name: str | None) -> int:
    """A vertex's number, or NONE."""
    if (number := int(graph.catalog.vertices.find(pa.array([name]))[0])) == NONE:
        warn(f"the store has no vertex named {name!r}; names are case-sensitive")
    return number


def unknown_labels(pattern: Pattern, graph: Graph) -> list[str]:
    tests = (
        inner for inner in all_inside(pattern) if isinstance(inner, OneOf) or getattr(inner, "operator", "") == "="
    )
    found = filter(None, (labels_in(with_names_as_text(test)) for test in tests))
    labels = sorted({label for _, texts in found for label in texts})
    numbers = graph.catalog.labels.find(Texts.of(labels))
    return [label for label, number in zip(labels, numbers, strict=True) if number == NONE]


def describe_labels(labels: list[str]) -> str:
    listed = ", ".join(map(repr, labels[:5])) + (f" and {len(labels) - 5:,} more" if len(labels) > 5 else "")
    return f"no edge or vertex has had the label{'s' * (len(labels) > 1)} {listed}; labels are case-sensitive"
