"""A query as steps that each leave some rows: its conditions between edges, and then its clauses."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from mnemonic_store._patterns.ast import (
    EdgeField,
    Expression,
    Grouping,
    Literal,
    Ordering,
    Pattern,
    Selection,
    Stage,
    Subquery,
    VertexField,
    operands_of,
    parts_of,
    with_operands,
)
from mnemonic_store._patterns.rewrite import edges_of, vertices_of
from mnemonic_store._patterns.unparse import Wording, signed_duration
from mnemonic_store._planner.time_bounds import time_bounds_in

_PLACE = re.compile(r"(?<=\[)\d+(?=\]$)|(?<=^#)e?\d+$")  # in the name of a path's edge, or of something unnamed
_CUTS_LISTS = "cuts lists by time"


class Step(NamedTuple):
    text: str
    note: str = ""
    upto: Callable[[Pattern], Pattern] | None = None  # makes an expansion end with this step


def conditions_on(pattern: Pattern, edge: int) -> list[Expression]:
    """Those that concern only it and its ends."""
    ends = {pattern.edges[edge].src, pattern.edges[edge].dst}
    return [test for test in pattern.conditions if edges_of(test) <= {edge} and vertices_of(test) <= ends]


def search_steps(pattern: Pattern) -> list[Step]:
    """The first has no condition between edges. Conditions that differ only in their places on a path are one step."""
    kinds: dict[Expression, Step] = {}
    for expansion in reversed(pattern.expansions):
        tests = _joint(expansion)
        for test, kind in tests.items():
            alike = list(tests.values()).count(kind) - 1
            text = Wording(expansion).of(test) + f", and {alike} more like it" * bool(alike)
            kinds.setdefault(kind, Step(text, _CUTS_LISTS if time_bounds_in(test) else ""))

    def upto(count: int, expansion: Pattern) -> Pattern:
        left_out = [test for test, kind in _joint(expansion).items() if kind not in list(kinds)[:count]]
        conditions = tuple(test for test in expansion.conditions if test not in left_out)
        return replace(_ending(expansion, ()), conditions=conditions, within=None, window=None)

    steps = [step._replace(upto=partial(upto, n)) for n, step in enumerate([Step("before these"), *kinds.values()])]
    if pattern.within is not None:
        note = _CUTS_LISTS if len(pattern.edges) > 1 else "has no effect"
        within = f"WITHIN {signed_duration(pattern.within)}"
        steps.append(Step(within, note, lambda expansion: replace(_ending(expansion, ()), window=None)))
    return steps


def clause_steps(pattern: Pattern) -> Iterator[Step]:
    words = Wording(pattern)
    if pattern.window is not None:
        yield Step(f"WINDOW {signed_duration(pattern.window)}", upto=partial(_ending, stages=()))
    for place, stage in enumerate(pattern.stages):
        whole = partial(_upto_stage, place, 0)
        match stage:
            case Subquery():
                yield Step(f"subquery {stage.number + 1}: {words.subquery(stage)}", _wait(words, stage), whole)
            case Grouping(keys, aggregates, _, carried):
                own = ", ".join(words.of(key) for number, key in enumerate(keys) if number not in carried)
                yield Step(f"one row for each different {own}" if own else "one row, while there is a match", "", whole)
                yield from (Step(f"  keeping {words.aggregate(aggregate)}") for aggregate in aggregates)
            case Ordering(keys, skip, limit):
                order = ", ".join(words.of(key) + " DESC" * descends for key, descends in keys)
                parts = [order and f"ORDER BY {order}", skip and f"SKIP {skip}", limit is not None and f"LIMIT {limit}"]
                yield Step(" ".join(str(part) for part in parts if part), "", whole)
        conditions = stage.conditions if isinstance(stage, Grouping | Selection) else ()
        for count, condition in enumerate(conditions, start=1):
            kept = count if count < len(conditions) else None  # a shorter expansion may have fewer, or more
            yield Step(f"WHERE {words.of(condition)}", "", partial(_upto_stage, place, kept))


def _wait(words: Wording, subquery: Subquery) -> str:
    if not (anchor := subquery.anchor):
        return "sees all live edges"
    span, edge = signed_duration(anchor.span), words.edges[anchor.edge]
    return f"rows wait until {span} after {edge}" if anchor.is_after else f"the window must hold {span} before {edge}"


def _upto_stage(place: int, conditions: int | None, expansion: Pattern) -> Pattern:
    stage = expansion.stages[place]
    if isinstance(stage, Grouping | Selection):
        stage = replace(stage, conditions=stage.conditions[:conditions])
    return _ending(expansion, (*expansion.stages[:place], stage))


def _ending(expansion: Pattern, stages: tuple[Stage, ...]) -> Pattern:
    return replace(expansion, stages=stages, columns=(), all_fields=False)


def _joint(expansion: Pattern) -> dict[Expression, Expression]:
    """The conditions between edges, each with what it says at any place of a path, and at any length."""
    words, own = Wording(expansion), [conditions_on(expansion, edge) for edge in range(len(expansion.edges))]

    def kind_of(test: Expression) -> Expression:
        match test:
            case EdgeField(number, name) | VertexField(number, name):
                variable = (words.edges if isinstance(test, EdgeField) else words.vertices)[number]
                return Literal(f"{_PLACE.sub('', variable)}.{name}" if expansion.paths else repr(test))
        operands = [kind_of(operand) for operand in operands_of(test)]
        if parts_of(test, "or") != (test,) or parts_of(test, "and") != (test,):
            operands = list(dict.fromkeys(operands))
            return with_operands(test, operands) if operands[1:] else operands[0]
        return with_operands(test, operands)

    return {test: kind_of(test) for test in expansion.conditions if not any(test in tests for tests in own)}
