"""A function as a store knows it: a name, a fingerprint and the fields that it reads. Never its code.

That is enough to plan its query. The code is looked up only when it has to run.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from mnemonic_store._base.errors import FunctionError, UsageError

from .decorators import describe

if TYPE_CHECKING:
    from .capture import Captured
    from .compiler import Compiled


@dataclass(frozen=True)
class FunctionRef:
    kind: str
    name: str
    fingerprint: str
    reads_position: bool
    edge_fields: tuple[str, ...]
    vertex_fields: tuple[str, ...]
    supplied: Mapping[str, "Captured"] = field(compare=False, repr=False)  # by fingerprint; it may come later
    query: str = field(compare=False)

    @classmethod
    def of(cls, captured: "Captured", query: str = "") -> Self:
        from .compiler import compiled

        code = compiled(captured)
        identity = captured.kind, captured.name, captured.fingerprint, captured.reads_position
        return cls(*identity, code.edge_fields, code.vertex_fields, {captured.fingerprint: captured}, query)

    @classmethod
    def kept(cls, kind: str, record: Mapping[str, Any], supplied: Mapping[str, "Captured"], query: str) -> Self:
        fields = tuple(record["edge_fields"]), tuple(record["vertex_fields"])
        return cls(kind, record["name"], record["fingerprint"], record["reads_position"], *fields, supplied, query)

    def record(self) -> dict[str, Any]:
        plain = {"name": self.name, "fingerprint": self.fingerprint, "reads_position": self.reads_position}
        return plain | {"edge_fields": list(self.edge_fields), "vertex_fields": list(self.vertex_fields)}

    @property
    def is_met(self) -> bool:
        return self.fingerprint in self.supplied

    def code(self) -> "Compiled":
        if not self.is_met:
            raise self.unmet()
        from .compiler import compiled

        return compiled(self.supplied[self.fingerprint], self.edge_fields, self.vertex_fields)

    def unmet(self) -> UsageError:
        return UsageError(
            f"the query {self.query!r} needs {describe(self.kind, self.name)}, and a store holds no code: pass it as "
            f"ms.open(..., functions=[{self.name}]) or with --plugin FILE.py, call watch() with it again, "
            "or unwatch the query"
        )

    def failure(self, error: BaseException, circumstances: str = "") -> FunctionError:
        remedy = f", or unwatch the query {self.query!r}. The store is at its last commit" if self.query else ""
        raised = f"{type(error).__name__}{circumstances}{f': {error}' if str(error) else ''}"
        return FunctionError(f"{describe(self.kind, self.name)} raised {raised}. Mend the function{remedy}")
