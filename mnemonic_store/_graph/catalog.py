"""What the numbers in the log stand for: vertices, labels and texts. Gives any field to Arrow or the engine."""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from mnemonic_engine.expressions import values
from mnemonic_engine.expressions.programs import Column
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import Dictionary
from mnemonic_store._base import arrays
from mnemonic_store._base.attribute_names import resolve
from mnemonic_store._base.units import SECOND
from mnemonic_store._patterns.ast import EdgeField
from mnemonic_store._patterns.rewrite import NAME_TEXT, Field
from mnemonic_store._storage.blocks import Edges
from mnemonic_store._storage.kv.blobs import Blob, Blobs
from mnemonic_store._storage.manifest import Manifest
from mnemonic_store._storage.paged_table import PagedTable, name_column, names_from
from mnemonic_store._storage.parameter_lists import LongLists

from .vertices import Vertices


class Catalog:
    def __init__(self, blobs: Blobs, manifest: Manifest) -> None:
        self._manifest, self.edge_types, self.vertex_types = manifest, manifest.edge_types, manifest.vertex_types
        self.vertices = Vertices(blobs, manifest)
        self._label_pages = PagedTable(blobs, manifest.parts.get("labels", []))
        self.text_pages = PagedTable(blobs, manifest.parts.get("texts", []))
        self.labels = names_from(self._label_pages.read())
        self._lists = LongLists(blobs, manifest)

    @cached_property
    def texts(self) -> Dictionary:
        """Those that the index includes. Read when first needed, so that `reset` can replace damaged ones."""
        return names_from(self.text_pages.read())

    def forget_texts(self) -> None:
        self.text_pages.clear()
        self.texts = Dictionary()

    @property
    def nbytes(self) -> int:
        return self.vertices.nbytes + self.labels.nbytes + self.texts.nbytes

    def save(self) -> dict[str, Any]:
        return {
            "vertices": self.vertices.save(),
            "lists": self._lists.save(),
            "labels": self._label_pages.save(self.labels.count, lambda numbers: name_column(self.labels, numbers)),
            "texts": self.text_pages.save(self.texts.count, lambda numbers: name_column(self.texts, numbers)),
        }

    def blobs(self) -> list[Blob]:
        return self.vertices.pages.blobs() + self._label_pages.blobs() + self.text_pages.blobs() + self._lists.blobs()

    def type_of(self, field: Field) -> str:
        """As arithmetic sees it."""
        if field.name in field.BUILT_IN:
            return arrays.FLOAT if field.name == "time" and not self._manifest.times_are_whole else arrays.INTEGER
        types = self.edge_types if isinstance(field, EdgeField) else self.vertex_types
        return types[stored] if (stored := resolve(field.name, types)) else arrays.UNKNOWN

    def time_values(self, micros: Longs) -> pa.Array:
        if self._manifest.times_are_dates:
            return arrays.from_words(micros, arrays.INTEGER).view(pa.timestamp("us", "UTC"))
        if self._manifest.times_are_whole:
            return arrays.from_words(micros // SECOND, arrays.INTEGER)
        return arrays.from_words((micros / SECOND).view(np.int64), arrays.FLOAT)

    def edge_values(self, edges: Edges, name: str) -> pa.Array:
        """The label or an attribute."""
        if name == "label":
            return arrays.look_up(self.labels, edges.core(name))
        stored = resolve(name, self.edge_types)
        return edges.attribute(stored, self.edge_types[stored]) if stored else pa.nulls(len(edges))

    def vertex_values(self, numbers: Longs, name: str) -> pa.Array:
        if name == "name" and self._manifest.names_are_integers:
            return arrays.from_words(self.vertices.integers[numbers], arrays.INTEGER)
        if name in ("name", NAME_TEXT):
            return arrays.look_up(self.vertices.names, numbers)
        if name == "label":
            return arrays.look_up(self.labels, self.vertices.labels[numbers])
        return self.vertices.attribute(numbers, resolve(name, self.vertex_types) or name)

    def edge_column(self, edges: Edges, name: str) -> Column:
        if name in ("id", "time"):
            return Column(tag=values.INTEGER if name == "id" else values.TIME, values=edges.core(name))
        if name == "label":
            return arrays.numbered_column(self.labels, edges.core(name))
        return arrays.to_column(self.edge_values(edges, name))

    def vertex_column(self, name: str) -> Column:
        """By vertex number."""
        if name == "name" and self._manifest.names_are_integers:
            return Column(tag=values.INTEGER, values=self.vertices.integers)
        if name in ("name", NAME_TEXT):
            return self.vertices.name_text_column()
        if name == "label":
            return arrays.numbered_column(self.labels, self.vertices.labels)
        return self.vertices.attribute_column(resolve(name, self.vertex_types) or name)

    def edge_table(self, edges: Edges) -> pa.Table:
        ends = {end: self.vertex_values(edges.core(end), "name") for end in ("src", "dst")}
        fixed = {"id": pa.array(edges.core("id")), **ends, "label": self.edge_values(edges, "label")}
        attributes = {name: self.edge_values(edges, name) for name in self.edge_types if name not in fixed}
        return pa.table(fixed | {"time": self.time_values(edges.core("time"))} | attributes)
