"""The functions that an open store has been given, and how its queries come by them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

from mnemonic_store._base import arguments
from mnemonic_store._base.errors import UsageError
from mnemonic_store._base.units import parse_duration
from mnemonic_store._planner.directives import directives_in
from mnemonic_store._planner.options import QueryOptions
from mnemonic_store._udf.decorators import KINDS, Function, describe
from mnemonic_store._udf.reference import FunctionRef

if TYPE_CHECKING:
    from mnemonic_store._udf.capture import Captured
    from mnemonic_store._write.writer import Writer


def functions_from(given: object) -> list["Captured"]:
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise UsageError(f"functions is {given!r}: give a list, as in functions=[fits]")
    return [_captured(function, "an item of functions", KINDS) for function in given]


class FunctionRegistry:
    def __init__(self, by_fingerprint: dict[str, "Captured"], named: Sequence["Captured"] = ()) -> None:
        """Only those given on opening are known by name. One given to `watch` is known by its fingerprint alone."""
        self.by_fingerprint, self.named = by_fingerprint, named
        by_fingerprint.update((captured.fingerprint, captured) for captured in named)

    def options_from(self, text: str, options: Mapping[str, Any], query: str = "") -> QueryOptions:
        """From a call's arguments, and else from the pattern's comments. A standing query keeps its functions."""
        written = directives_in(text)
        given = {name: value for name, value in options.items() if value is not None}
        fields: dict[str, Any] = {"unique": arguments.flag(given.get("unique"), "unique") or "unique" in written}
        fields["lateness"] = parse_duration((written | given).get("lateness", 0), "lateness")
        for kind in KINDS:
            if kind in given or kind in written:
                captured = _captured(given[kind], kind, [kind]) if kind in given else self._called(kind, written[kind])
                fields[kind] = FunctionRef.of(captured, query)
                if query:
                    self.by_fingerprint[captured.fingerprint] = captured
        chosen = written | given
        if "root" in chosen:
            (fields["root"],) = _names([chosen["root"]], "root")
        fields |= {name: _names(chosen[name], name) for name in ("tree", "order") if name in chosen}
        return QueryOptions(**fields)

    def require_all(self, writer: "Writer") -> "Writer":
        self.adopt_changes(writer)
        if unmet := self.unmet(writer):
            raise unmet[0].unmet()
        return writer

    def unmet(self, writer: "Writer") -> list[FunctionRef]:
        return [ref for ref in self._function_refs(writer) if not ref.is_met]

    def adopt_changes(self, writer: "Writer", but_for: str | None = None) -> None:
        """A query whose function is gone takes the one that has its name now, unless that is another query's own."""
        function_refs = self._function_refs(writer) if self.named else []
        spare = [new for new in self.named if all(new.fingerprint != ref.fingerprint for ref in function_refs)]
        changed: dict[str, list[FunctionRef]] = {}  # by query, which can be rebuilt only with all of them
        for ref in function_refs:
            heirs = {new.fingerprint: new for new in spare if (new.kind, new.name) == (ref.kind, ref.name)}
            if not ref.is_met and len(heirs) == 1 and ref.query != but_for:
                changed.setdefault(ref.query, []).append(FunctionRef.of(heirs.popitem()[1], ref.query))
        for query, successors in changed.items():
            self._rebuild(writer, query, successors)

    def _function_refs(self, writer: "Writer") -> list[FunctionRef]:
        queries = ((name, query) for name, query in writer.manifest.queries.items() if query.options)
        return [
            ref
            for name, query in queries
            for ref in QueryOptions.kept(query.options, self.by_fingerprint, name).function_refs
        ]

    def _rebuild(self, writer: "Writer", query: str, function_refs: list[FunctionRef]) -> None:
        from mnemonic_store._base.warn import warn
        from mnemonic_store._planner.spec import QuerySpec

        old = writer.manifest.queries[query]
        options = old.options | {ref.kind: ref.record() for ref in function_refs}
        new = replace(old, options=options, state={}, blobs=[], has_seen_input=False)
        writer.views.register(query, new, QuerySpec.kept(query, new, self.by_fingerprint))
        for ref in function_refs:
            warn(
                f"{describe(ref.kind, ref.name)} has changed, so the rows of the query {query!r} are rebuilt. "
                "Matches that exist already are not reported anew"
            )

    def _called(self, kind: str, name: str) -> "Captured":
        found = {new.fingerprint: new for new in self.named if (new.kind, new.name) == (kind, name)}
        if len(found) != 1:
            raise UsageError(
                f"the pattern asks for {describe(kind, name)}, and {'several have' if found else 'none has'} that "
                f"name: pass one with --plugin FILE.py, as ms.open(..., functions=[{name}]), or as {kind}={name}"
            )
        return next(iter(found.values()))


def _captured(function: object, what: str, kinds: Iterable[str]) -> "Captured":
    if not isinstance(function, Function) or function.kind not in kinds:
        shown = describe(function.kind, function.plain.__name__) if isinstance(function, Function) else repr(function)
        raise UsageError(f"{what} is {shown}: give a function marked with {' or '.join(f'@ms.{k}' for k in kinds)}")
    from mnemonic_store._udf.capture import capture

    return capture(function)


def _names(given: object, what: str) -> list[str | int]:
    if isinstance(given, list | tuple | range):
        names = [int(name) if isinstance(name, Integral) and not isinstance(name, bool) else name for name in given]
        if all(type(name) in (str, int) for name in names):
            return names
    wanted = "the name of a pattern vertex" if what == "root" else "a list of names from the pattern"
    raise UsageError(f"{what} is {given[0] if what == 'root' else given!r}: give {wanted}")  # type: ignore[index]
