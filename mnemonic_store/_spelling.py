"""Attributes' names that differ only in case.

A name means the store's attribute of exactly that name, else the only one that equals it ignoring case. The index holds
what that meant for old edges, so a new attribute may never change the meaning of a name in a standing query.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import TypeVar

from ._ledger import Ledger
from ._planning.rewriting import Field, fields_in
from ._question import Question

Values = TypeVar("Values")


def resolve(name: str, known: Collection[str]) -> str | None:
    if name in known:
        return name
    alike = spellings_of(name, known)
    return alike[0] if len(alike) == 1 else None


def spellings_of(name: str, names: Collection[str]) -> list[str]:
    folded = name.casefold()
    return [other for other in names if other.casefold() == folded]


def respelled(columns: Mapping[str, Values], known: Collection[str]) -> dict[str, Values]:
    """An input's columns under the store's spellings. Those that it tells apart by case alone keep their own."""

    def stored_name(name: str) -> str:
        return name if name in known or len(spellings_of(name, columns)) > 1 else resolve(name, known) or name

    return {stored_name(name): values for name, values in columns.items()}


def contested(ledger: Ledger, owner: type[Field], known: Collection[str], names: Collection[str]) -> dict[str, str]:
    """Those of `names` that would change what a standing query reads from edges or vertices, and why."""
    causes = {}
    twins = [name for name in names if name not in known and resolve(name, known)]
    for query, written in _names_in_queries(ledger, owner) if twins else ():
        for name in spellings_of(written, twins) if written not in known else ():
            meant = resolve(written, known)
            causes[name] = (
                f"the query {query!r} reads {written!r} as the attribute {meant!r}, and a second attribute {name!r} "
                f"would change that: rename the column, or write {meant!r} in the pattern"
            )
    return causes


def _names_in_queries(ledger: Ledger, owner: type[Field]) -> Iterator[tuple[str, str]]:
    for query, definition in ledger.queries.items():
        for field in fields_in(Question.kept(query, definition, {}).with_function_fields):
            if isinstance(field, owner) and field.name not in field.BUILT_IN:
                yield query, field.name
