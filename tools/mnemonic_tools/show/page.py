"""Matches as one HTML page that needs no other file and may load none.

Data reaches the page as JSON alone, and its scripts put that into text nodes alone. Every value goes as the text to
show, since JavaScript's numbers would round ids and times.
"""

import base64
import hashlib
import json
import re
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from mnemonic_store._base.units import SECOND
from mnemonic_store._explain.rows import text_of
from mnemonic_tools.common.terminal import in_place, printable

from .labels import short_labels
from .model import Edge, Findings, Match, Picture, Vertex, elapsed

_STYLES = ("theme.css", "figures.css", "page.css")
_SCRIPTS = (
    "dom.js",
    "layout.js",
    "graph.js",
    "outline.js",
    "timeline.js",
    "tables.js",
    "filter.js",
    "captions.js",
    "controls.js",
    "page.js",
)
_LONGEST = 30  # characters of a label
# A name or a text, between the signs of a pattern.
_PATTERN_PHRASE = re.compile(r"""[^-()\[\]{}<>=,:'"`\n]+""")
_MARK = b'<meta name="generator" content="mnemonic-store">'


def is_page(path: Path) -> bool:
    """Whether `show` wrote the file."""
    with path.open("rb") as file:
        return _MARK in file.read(300)


def page_of(picture: Picture, title: str) -> str:
    style, script = "\n".join(map(_asset, _STYLES)), '"use strict";\n' + "\n".join(map(_asset, _SCRIPTS))
    policy = (
        f"default-src 'none'; style-src {_hash(style)}; script-src {_hash(script)}; img-src data:; "
        "base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    data = json.dumps(_Data(picture).whole(title), separators=(",", ":")).replace("<", "\\u003c")
    return Template(_asset("page.html")).substitute(policy=policy, style=style, script=script, data=data)


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


class _Data:
    """Vertices are numbered, and so are edges, so that the page can tell what several matches share."""

    def __init__(self, picture: Picture) -> None:
        self._picture = picture
        self._vertices: dict[tuple[Vertex, int], int] = {}
        self._edges: dict[object, int] = {}
        self._texts: dict[str, None] = {}  # all that the page may have to shorten

    def whole(self, title: str) -> dict[str, Any]:
        chosen = self._picture.findings
        times = [time for findings in chosen for match in findings.matches for time in match.times]
        return {
            "title": printable(title),
            "nouns": chosen[0].nouns if chosen else Findings.nouns,
            "dates": bool(times) and all(time.is_date for time in times),
            "queries": [self._query(findings) for findings in chosen],
            "vertices": [self._vertex(vertex) for vertex, _ in self._vertices],
            "labels": list(short_labels(self._texts, _LONGEST, "…").items()),
        }

    def _query(self, findings: Findings) -> dict[str, Any]:
        lines = map(printable, findings.pattern.expandtabs(4).strip().splitlines())
        return {
            "name": self._text(findings.query),
            "summary": findings.summary,
            "leftOut": findings.left_out,
            "pattern": _PATTERN_PHRASE.sub(lambda phrase: in_place(phrase[0]), "\n".join(lines)),
            "noted": [printable(name).lower() for name in findings.noted],
            "vertexColumns": list(map(printable, sorted(findings.vertex_columns))),
            "notes": list(map(printable, findings.notes)),
            "matches": [self._match(match) for match in findings.matches],
        }

    def _match(self, match: Match) -> dict[str, Any]:
        start, end = min(match.times, default=None), max(match.times, default=None)
        return {
            "values": self._pairs(match.title),
            "history": printable(match.history),
            "removal": self._text(match.removal or ""),
            "remark": match.remark,
            "total": match.total and {"edges": match.total.edges, "isExact": match.total.is_exact},
            "names": list(map(printable, match.names)),
            "words": list(map(printable, match.words)),
            "unsearched": match.unsearched,
            "start": str(start or ""),
            "span": elapsed(start, end) if start and end and start != end and not match.total else "",
            "roles": [[self._number(vertex, match), printable(", ".join(own))] for vertex, own in match.roles.items()],
            "edges": [self._edge(edge, match) for edge in match.edges],
        }

    def _edge(self, edge: Edge, match: Match) -> dict[str, Any]:
        src, dst = (self._number(end, match) if end else None for end in (edge.src, edge.dst))
        identity = id(edge) if edge.id is None else (edge.id, edge.time, frozenset((src, dst)))
        return {
            "key": self._edges.setdefault(identity, len(self._edges)),
            "variable": self._text(edge.variable),
            "id": text_of(edge.id),
            "src": src,
            "dst": dst,
            "directed": edge.directed,
            "label": self._text(edge.label or ""),
            "time": str(edge.time or ""),
            "seconds": edge.time.micros / SECOND if edge.time else None,
            "after": match.offset_of(edge),
            "attributes": self._pairs(edge.attributes),
            "gone": edge.is_gone,
        }

    def _number(self, vertex: Vertex, match: Match) -> int:
        return self._vertices.setdefault((vertex, id(match) if vertex.anonymous else 0), len(self._vertices))

    def _vertex(self, vertex: Vertex) -> dict[str, Any]:
        facts = {} if vertex.anonymous else self._picture.vertices.get(vertex.name, {})
        return {"name": self._text(vertex), "anonymous": vertex.anonymous, "facts": self._pairs(facts)}

    def _pairs(self, values: dict[str, Any]) -> list[list[str]]:
        """The page keeps each value in its place, but not the items within a list."""
        return [
            [self._text(name), self._noted(text_of(value, _item if isinstance(value, list) else printable))]
            for name, value in values.items()
            if value is not None
        ]

    def _text(self, value: object) -> str:
        return self._noted(printable(value))

    def _noted(self, text: str) -> str:
        self._texts[text] = None
        return text


def _item(text: str) -> str:
    return in_place(printable(text))
