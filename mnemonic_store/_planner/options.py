"""What a query may have beside its pattern and semantics."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from mnemonic_store._udf.decorators import KINDS
from mnemonic_store._udf.reference import FunctionRef

from .hints import Name


@dataclass(frozen=True)
class QueryOptions:
    edge_matcher: FunctionRef | None = None
    enumerator: FunctionRef | None = None
    unique: bool = False
    lateness: int = 0  # microseconds
    root: Name | None = None
    tree: list[Name] | None = None
    order: list[Name] | None = None

    @classmethod
    def kept(cls, record: Mapping[str, Any], supplied: Mapping[str, Any], query: str) -> Self:
        refs = {kind: FunctionRef.kept(kind, record[kind], supplied, query) for kind in KINDS if kind in record}
        return cls(**{**record, **refs})

    def record(self) -> dict[str, Any]:
        """Those that are given, as plain values."""
        given = {item.name: value for item in fields(self) if (value := getattr(self, item.name)) is not item.default}
        return given | {ref.kind: ref.record() for ref in self.function_refs}

    @property
    def function_refs(self) -> list[FunctionRef]:
        return [ref for ref in (self.edge_matcher, self.enumerator) if ref]
