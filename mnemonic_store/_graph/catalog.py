"""What the numbers in the log stand for: vertices, labels and texts. Gives any field to Arrow or the engine."""

from collections.abc import Hashable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa

from mnemonic_engine.expressions import values
from mnemonic_engine.expressions.programs import Column
from mnemonic_engine.native.structs import Longs
from mnemonic_engine.primitives.dictionary import Dictionary
from mnemonic_store._base import arrays
from mnemonic_store._base.attribute_names import resolve
from mnemonic_store._base.errors import DamageError
from mnemonic_store._base.units import SECOND
from mnemonic_store._expressions import Evaluator
from mnemonic_store._patterns.ast import EdgeField
from mnemonic_store._patterns.formulas import Formula
from mnemonic_store._patterns.rewrite import NAME_TEXT, Field
from mnemonic_store._storage.blocks import Edges
from mnemonic_store._storage.kv.blobs import Blob, Blobs
from mnemonic_store._storage.manifest import Manifest
from mnemonic_store._storage.overflow import Overflow
from mnemonic_store._storage.paged.dictionary import StoredDictionary
from mnemonic_store._storage.parameter_lists import LongLists

from .vertices import Compute, Vertices


class Catalog:
    def __init__(self, blobs: Blobs, overflow: Overflow, manifest: Manifest) -> None:
        self._manifest, self.edge_types, self.vertex_types = manifest, manifest.edge_types, manifest.vertex_types
        self._blobs, self._overflow = blobs, overflow
        self.vertices = Vertices(blobs, overflow, manifest)
        self.labels = StoredDictionary(blobs, overflow, manifest.parts.get("labels", {}))
        self._lists = LongLists(blobs, manifest)

    @cached_property
    def texts(self) -> StoredDictionary:
        """Those that the index includes."""
        return StoredDictionary(self._blobs, self._overflow, self._manifest.parts.get("texts", {}), is_index=True)

    def new_texts(self) -> Dictionary:
        """For an index that is not the store's."""
        return Dictionary(self._overflow.zeros)

    def forget_derived(self) -> bool:
        """Drops the texts and the indexes of names. False if damage hides where some of their blobs are."""
        texts, self.texts = self.texts, StoredDictionary(self._blobs, self._overflow, {}, is_index=True)
        for names in (self.vertices.names, self.labels):
            names.index.clear(names.pages.pages)
        try:
            for blob in texts.blobs():
                self._blobs.free(blob)
        except DamageError:
            return False
        return True

    @property
    def nbytes(self) -> int:
        """Of the budget, with all else that may overflow."""
        return self._overflow.nbytes

    def save(self) -> dict[str, Any]:
        names = {"vertices": self.vertices.save(), "labels": self.labels.save(), "texts": self.texts.save()}
        return names | {"lists": self._lists.save()}

    def blobs(self) -> list[Blob]:
        return self.vertices.names.blobs() + self.labels.blobs() + self.texts.blobs() + self._lists.blobs()

    def derived_blobs(self) -> list[Blob]:
        return self.vertices.names.index.blobs() + self.labels.index.blobs() + self.texts.blobs()

    @property
    def schema(self) -> Hashable:
        """All that decides the types of a query's columns, beside its pattern."""
        manifest = self._manifest
        known = manifest.names_are_integers, manifest.times_are_dates, manifest.times_are_whole
        return known, tuple(self.edge_types.items()), tuple(self.vertex_types.items())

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
            return self.vertices.integer_names().get(numbers)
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
        if isinstance(name, Formula):
            return self.derived_vertex_column(name, name.type, partial(self._worked_out, name))
        if name == "name" and self._manifest.names_are_integers:
            return self.vertices.integer_names().for_kernels()
        if name in ("name", NAME_TEXT):
            return self.vertices.names.column.for_kernels()
        if name == "label":
            column = arrays.numbered_column(self.labels, self.vertices.labels.words)
            column.pager = self.vertices.labels.pager
            return column
        attribute = self.vertices.attribute_values(resolve(name, self.vertex_types) or name)
        return attribute.for_kernels() if attribute else Column(tag=values.MISSING)

    def derived_vertex_column(self, key: Hashable, kind: str, compute: Compute) -> Column:
        """By vertex number. `compute` is asked only for vertices near those that are read, or that have changed."""
        if kind == arrays.UNKNOWN:
            return Column(tag=values.MISSING)
        return self.vertices.derived(key, kind, compute).for_kernels()

    def _worked_out(self, formula: Formula, numbers: Longs) -> pa.Array:
        evaluator = Evaluator(len(numbers), lambda field: self.vertex_values(numbers, field.name))
        return arrays.as_type(evaluator.array(formula.expression), formula.type)

    def edge_table(self, edges: Edges) -> pa.Table:
        ends = {end: self.vertex_values(edges.core(end), "name") for end in ("src", "dst")}
        fixed = {"id": pa.array(edges.core("id")), **ends, "label": self.edge_values(edges, "label")}
        attributes = {name: self.edge_values(edges, name) for name in self.edge_types if name not in fixed}
        return pa.table(fixed | {"time": self.time_values(edges.core("time"))} | attributes)
