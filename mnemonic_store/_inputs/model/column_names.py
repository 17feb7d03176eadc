"""Which column is which."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from .options import option_name
from .rows import ByOption, Unreadable, show, show_all

Synonyms = Mapping[str, Sequence[str]]  # our name for a column, to the keys of the names it goes by, best first

# A pair of names that belong together beats two that merely could be ends, as in source, from, to.
_END_WORDS = (
    *(("src", "dst"), ("source", "target"), ("source", "destination"), ("from", "to"), ("src", "dest")),
    *(("source", "dest"), ("src", "tgt"), ("sender", "receiver"), ("sender", "recipient"), ("origin", "destination")),
)
_END_SUFFIXES = ("", "id", "node", "nodeid", "vertex", "name", "ip", "addr", "address", "host", "device", "account")
_ENDS = (
    *((src + suffix, dst + suffix) for suffix in _END_SUFFIXES for src, dst in _END_WORDS),
    *(("startid", "endid"), ("node1", "node2"), ("subject", "object"), ("u", "v")),
)
_OTHERS: Synonyms = {
    "time": (
        *("time", "timestamp", "ts", "datetime", "epochtime", "epoch", "unixtime", "unixts", "eventtime"),
        *("starttime", "createdat", "date", "t"),
    ),
    "label": ("label", "edgelabel", "edgetype", "type", "relation", "relationship", "reltype", "rel", "predicate"),
    "src_label": ("srclabel", "sourcelabel", "fromlabel"),
    "dst_label": ("dstlabel", "targetlabel", "destinationlabel", "destlabel", "tolabel"),
    "op": ("op",),
}
ROLES = ("src", "dst", *_OTHERS)


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """What is left of a name when case, padding and punctuation do not count."""
    return re.sub(r"[\W_]+", "", name).casefold()


def is_role(name: str, *roles: str) -> bool:
    """Whether a column of this name could have one of the roles; by default, any."""
    synonyms = edge_synonyms(())
    return any(key(name) in synonyms[role] for role in roles or ROLES)


def edge_synonyms(names: Iterable[str]) -> Synonyms:
    return _edge_synonyms(frozenset(map(key, names)))


@lru_cache(maxsize=64)
def _edge_synonyms(keys: frozenset[str]) -> Synonyms:
    ends = [*filter(keys.issuperset, _ENDS), *_ENDS]
    return {"src": [src for src, _ in ends], "dst": [dst for _, dst in ends], **_OTHERS}


def find_columns(names: Sequence[str], synonyms: Synonyms, chosen: Mapping[str, str | None]) -> dict[str, str]:
    """Our names to the input's, for the columns that it has. `chosen` is the user's word, and comes first."""
    by_key: dict[str, list[str]] = {}
    for name in names:
        by_key.setdefault(key(name), []).append(name)
    found = {}
    for ours, theirs in chosen.items():
        if theirs is not None:
            if not (alike := [theirs] if theirs in names else by_key.get(key(theirs))):
                raise Unreadable(
                    f"{option_name('columns')} names {show(theirs)}, but the columns are {show_all([*names])}"
                )
            found[ours] = _the_one(alike, theirs, ours)
    for ours, keys in synonyms.items():
        if ours not in chosen:
            free = ([name for name in by_key[k] if name not in found.values()] for k in filter(by_key.get, keys))
            if alike := next(filter(None, free), None):
                found[ours] = _the_one(alike, ours, ours)
    return found


def _the_one(alike: list[str], exact: str, ours: str) -> str:
    if exact in alike:
        return exact
    if len(alike) > 1:
        remedies = "rename all but one", ByOption("choose with {}", "columns", f"{ours}=NAME")
        raise Unreadable(f"each of {show_all(alike)} could be {ours}", remedies=remedies)
    return alike[0]


def distinct_names(names: Iterable[str]) -> list[str]:
    """A header's names, trimmed. One that repeats gets a number, and an empty one is called by its place."""
    distinct: dict[str, None] = {}
    for place, name in enumerate(names, start=1):
        name = base = name.strip() or unnamed(place)
        if name in distinct and key(name) in ROLES:
            remedies = "rename one", ByOption("name all with {}", "columns")
            raise Unreadable(f"two columns are called {show(name)}", remedies=remedies)
        number = 1
        while name in distinct:
            number += 1
            name = f"{base}_{number}"
        distinct[name] = None
    return list(distinct)


def unnamed(place: int) -> str:
    return f"column_{place}"
