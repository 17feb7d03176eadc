"""The functions that an open store has been given, and how its queries come by them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

from mnemonic_store._base import arguments
from mnemonic_store._base.errors import UsageError
from mnemonic_store._planner.directives import directives_in
from mnemonic_store._planner.options import Extras
from mnemonic_store._udf.decorators import KINDS, Function, describe
from mnemonic_store._udf.reference import Need

if TYPE_CHECKING:
    from mnemonic_store._udf.capture import Captured
    from mnemonic_store._write.writer import Writer


def functions_from(given: object) -> list["Captured"]:
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise UsageError(f"functions is {given!r}: give a list, as in functions=[fits]")
    return [_captured(function, "an item of functions", KINDS) for function in given]


class Supply:
    def __init__(self, by_fingerprint: dict[str, "Captured"], named: Sequence["Captured"] = ()) -> None:
        """Only those given on opening are known by name. One given to `watch` is known by its fingerprint alone."""
        self.by_fingerprint, self._named = by_fingerprint, named
        by_fingerprint.update((captured.fingerprint, captured) for captured in named)

    def extras_from(self, text: str, options: Mapping[str, Any], query: str = "") -> Extras:
        """From a call's arguments, and else from the pattern's comments. A standing query keeps its functions."""
        written = directives_in(text)
        given = {name: value for name, value in options.items() if value is not None}
        extras: dict[str, Any] = {"unique": arguments.flag(given.get("unique"), "unique") or "unique" in written}
        for kind in KINDS:
            if kind in given or kind in written:
                captured = _captured(given[kind], kind, [kind]) if kind in given else self._called(kind, written[kind])
                extras[kind] = Need.of(captured, query)
                if query:
                    self.by_fingerprint[captured.fingerprint] = captured
        chosen = written | given
        if "root" in chosen:
            (extras["root"],) = _names([chosen["root"]], "root")
        extras |= {name: _names(chosen[name], name) for name in ("tree", "order") if name in chosen}
        return Extras(**extras)

    def require_all(self, writer: "Writer") -> "Writer":
        self.adopt_changes(writer)
        if unmet := self.unmet(writer):
            raise unmet[0].unmet()
        return writer

    def unmet(self, writer: "Writer") -> list[Need]:
        return [need for need in self._needs(writer) if not need.is_met]

    def adopt_changes(self, writer: "Writer", but_for: str | None = None) -> None:
        """A query whose function is gone takes the one that has its name now, unless that is another query's own."""
        needs = self._needs(writer) if self._named else []
        spare = [new for new in self._named if all(new.fingerprint != need.fingerprint for need in needs)]
        changed: dict[str, list[Need]] = {}  # by query, which can be rebuilt only with all of them
        for need in needs:
            heirs = {new.fingerprint: new for new in spare if (new.kind, new.name) == (need.kind, need.name)}
            if not need.is_met and len(heirs) == 1 and need.query != but_for:
                changed.setdefault(need.query, []).append(Need.of(heirs.popitem()[1], need.query))
        for query, successors in changed.items():
            self._rebuild(writer, query, successors)

    def _needs(self, writer: "Writer") -> list[Need]:
        queries = ((name, query) for name, query in writer.graph.ledger.queries.items() if query.extras)
        return [need for name, query in queries for need in Extras.kept(query.extras, self.by_fingerprint, name).needs]

    def _rebuild(self, writer: "Writer", query: str, needs: list[Need]) -> None:
        from mnemonic_store._base.warn import warn
        from mnemonic_store._planner.spec import Question

        old = writer.graph.ledger.queries[query]
        extras = old.extras | {need.kind: need.record() for need in needs}
        new = replace(old, extras=extras, state={}, blobs=[], has_seen_input=False)
        question, writer.is_dirty = Question.kept(query, new, self.by_fingerprint), True
        writer.standing.register(query, new, question)
        for need in needs:
            warn(
                f"{describe(need.kind, need.name)} has changed, so the rows of the query {query!r} are rebuilt. "
                "Matches that exist already are not reported anew"
            )

    def _called(self, kind: str, name: str) -> "Captured":
        found = {new.fingerprint: new for new in self._named if (new.kind, new.name) == (kind, name)}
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
