"""Names in a pattern that the store does not know, and the nearest ones that it does."""

import difflib
from collections.abc import Iterator

from mnemonic_engine.primitives.dictionary import NONE, Texts
from mnemonic_store._base.warn import warn
from mnemonic_store._graph.attribute_names import resolve, spellings_of
from mnemonic_store._graph.graph import Graph
from mnemonic_store._patterns.ast import EdgeField, Pattern
from mnemonic_store._patterns.rewrite import fields_in, labels_in, with_names_as_text
from mnemonic_store._storage.manifest import Counters, Manifest


def unknown_attributes(pattern: Pattern, manifest: Manifest) -> Iterator[str]:
    for field in {(type(field), field.name): field for field in fields_in(pattern)}.values():
        owner, types = (
            ("edge", manifest.edge_types) if isinstance(field, EdgeField) else ("vertex", manifest.vertex_types)
        )
        if field.name in field.BUILT_IN or resolve(field.name, types):
            continue
        if alike := spellings_of(field.name, types):
            yield f"no {owner} has the attribute {field.name!r}; write {' or '.join(map(repr, alike))}, which differ"
        else:
            lowered = {name.lower(): name for name in (*field.BUILT_IN, *types)}
            nearest = difflib.get_close_matches(field.name.lower(), lowered, 1, cutoff=0)[0]
            yield f"no {owner} has the attribute {field.name!r}; the nearest name is {lowered[nearest]!r}"


def unknown_labels(pattern: Pattern, graph: Graph) -> list[str]:
    found = filter(None, (labels_in(with_names_as_text(condition)) for condition in pattern.conditions))
    labels = sorted({label for _, texts in found for label in texts})
    numbers = graph.catalog.labels.find(Texts.of(labels))
    return [label for label, number in zip(labels, numbers, strict=True) if number == NONE]


def describe_labels(labels: list[str]) -> str:
    listed = ", ".join(map(repr, labels[:5])) + (f" and {len(labels) - 5:,} more" if len(labels) > 5 else "")
    return f"no edge or vertex has had the label{'s' * (len(labels) > 1)} {listed}; labels are case-sensitive"


def warn_of_losses(before: Counters, after: Counters) -> None:
    if late := after.late - before.late:
        offered = late + after.inserted - before.inserted
        warn(
            f"{late:,} of {offered:,} edges ({late / offered:.1%}) were late: older than the window when they came, "
            "and left out. Put the input in time order with --sort or ms.read(..., sort=True)"
        )
    if missed := after.missed_deletions - before.missed_deletions:
        warn(f"{missed:,} deletion{'s' * (missed > 1)} named an edge that was not live, and changed nothing")
