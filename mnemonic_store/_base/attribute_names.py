"""Attributes' names that differ only in case.

A name means the store's attribute of exactly that name, else the only one that equals it ignoring case. The index holds
what that meant for old edges, so a new attribute may never change the meaning of a name in a standing query.
"""

from collections.abc import Collection, Mapping
from typing import TypeVar

Values = TypeVar("Values")


def resolve(name: str, known: Collection[str]) -> str | None:
    if name in known:
        return name
    alike = case_variants(name, known)
    return alike[0] if len(alike) == 1 else None


def case_variants(name: str, names: Collection[str]) -> list[str]:
    folded = name.casefold()
    return [other for other in names if other.casefold() == folded]


def with_stored_names(columns: Mapping[str, Values], known: Collection[str]) -> dict[str, Values]:
    """An input's columns under the store's case variants. Those that it tells apart by case alone keep their own."""

    def stored_name(name: str) -> str:
        return name if name in known or len(case_variants(name, columns)) > 1 else resolve(name, known) or name

    return {stored_name(name): values for name, values in columns.items()}
