"""Checks the arguments of the public calls, before anything is changed."""

import os
from collections.abc import Collection, Iterable, Mapping, Sized
from numbers import Integral
from pathlib import Path
from typing import Any

from . import limits
from .errors import LimitError, UsageError
from .units import DurationLike, has_unit, parse_duration, parse_size

_SEMANTICS = ("isomorphism", "homomorphism", "cypher", "dual-simulation", "strong-simulation")
_MOST_THREADS = 256
_MOST_ROWS = 2**62  # no result has more, and the engine counts them in 64 bits


def settings_from(**given: Any) -> dict[str, Any]:
    """The settings that were given, in the manifest's units."""
    settings: dict[str, Any] = {}
    for name, value in given.items():
        if value is None:
            continue
        if name == "memory":
            settings[name] = parse_size(value, name)
        elif name == "late":
            settings[name] = choice(value, name, ("refuse", "drop"))
        elif name in ("max_ahead", "keep_changes") and value == "off":
            settings[name] = None
        elif name in ("threads", "batch_size"):
            settings[name] = whole_number(value, name, 1, _MOST_THREADS if name == "threads" else None)
        else:
            settings[name] = period(value, name) if name == "reset_every" else parse_duration(value, name)
    return settings | ({"window_has_unit": has_unit(given["window"])} if "window" in settings else {})


def positions_from(positions: object) -> dict[str, int]:
    if not isinstance(positions, Mapping) or not all(isinstance(name, str) for name in positions):
        raise UsageError("positions must be a dict of names and whole numbers, such as {'flows-0': 1234}")
    return {name: whole_number(value, f"the position {name!r}", -1) for name, value in positions.items()}


def period(value: DurationLike, what: str) -> int:
    if micros := parse_duration(value, what):
        return micros
    raise UsageError(f"{what} is zero: give a duration such as 10m, or leave it out")


def time_limit(value: DurationLike | None, what: str) -> int | None:
    return None if value is None or value == "off" else period(value, what)


def whole_number(value: object, what: str, least: int, most: int | None = None) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= (most or int(value)):
        return int(value)
    raise UsageError(f"{what} is {value!r}: give a whole number from {least}{f' to {most}' if most else ' up'}")


def limit_from(value: object) -> int | None:
    return None if value is None else min(whole_number(value, "limit", 0), _MOST_ROWS)


def choice(value: object, what: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise UsageError(f"{what} is {value!r}: choose {' or '.join(map(repr, choices))}")
    return str(value)


def semantics_from(value: object) -> str:
    return choice(value, "semantics", _SEMANTICS)


def standing(name: str, queries: Collection[str]) -> str:
    if name not in queries:
        known = ", ".join(map(repr, list(queries)[:10])) or "none"
        raise UsageError(f"there is no standing query named {name!r}; the store has: {known}")
    return name


def query_name(value: object) -> str:
    if not isinstance(value, str) or not value:
        raise UsageError(f"a query's name is {value!r}: give a text, as in watch('relay', 'MATCH ...')")
    if len(_encoded(value, "a query's name")) > limits.NAME_BYTES:
        raise LimitError(f"a query's name is longer than the limit of {limits.NAME_BYTES:,} bytes: shorten it")
    return value


def vertex_name(value: object) -> str:
    if not isinstance(value, str | Integral) or isinstance(value, bool):
        raise UsageError(f"vertex is {value!r}: give a vertex's name, as a text or an integer")
    return _encoded(str(value), "vertex").decode()


def vertex_names(value: object) -> list[str]:
    """One, or any number of them."""
    items = value.to_pylist() if hasattr(value, "to_pylist") else value
    return list(
        map(vertex_name, items if isinstance(items, Iterable) and not isinstance(items, str | bytes) else [items])
    )


def directory(value: object, what: str) -> Path:
    name = os.fspath(value) if isinstance(value, str | os.PathLike) else None
    if not isinstance(name, str) or not name or "\0" in name:
        raise UsageError(f"{what} is {value!r}: give the name of a directory")
    return local_path(name).absolute()


def local_path(name: str | os.PathLike[str]) -> Path:
    """No shell has expanded the `~` of a name from a program or after an `@`. What is there as written comes first."""
    return Path(name if os.path.lexists(name) else os.path.expanduser(name))  # noqa: PTH111, as Path's fails on `~$x`


def flag(value: object, what: str) -> bool:
    """Any text is true to Python, so `count="no"` or a misplaced argument would pass unnoticed."""
    if isinstance(value, Sized):
        raise UsageError(f"{what} is {value!r}: give True or False")
    return bool(value)


def ids_from(value: Any) -> Any:
    import numpy as np

    try:
        ids = np.atleast_1d(np.asarray(value if hasattr(value, "__array__") else _listed(value)))
    except ValueError:  # lists of several lengths
        ids = None
    if ids is None or ids.ndim != 1 or (len(ids) and ids.dtype.kind not in "iu"):
        raise UsageError("ids are not all 64-bit integers: give the ids of edges, as in delete(ids=[17, 18])")
    return ids.astype(np.int64)


def _encoded(text: str, what: str) -> bytes:
    try:
        return text.encode()
    except UnicodeError:
        raise UsageError(f"{what} is {text!r}, which holds half a surrogate pair: give whole characters") from None


def _listed(value: Any) -> Any:
    return list(value) if hasattr(value, "__iter__") and not isinstance(value, str | bytes) else value
