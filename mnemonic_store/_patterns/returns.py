"""WITH and RETURN: from matches to the rows of a result."""

from collections.abc import Sequence
from typing import NamedTuple

from .ast import Column, EdgeField, Expression, Grouping, VertexField, parts_of
from .declarations import Declarations
from .errors import SyntaxProblem, quoted
from .expressions import ExpressionReader
from .grouping import Groups, has_aggregate
from .parser import Node
from .scope import Term, name_of
from .unsupported import unsupported

_EVENT_COLUMN = "_event"
_Item = tuple[str, Term]


class Result(NamedTuple):
    columns: tuple[Column, ...]
    all_fields: bool
    grouping: Grouping | None
    conditions: list[Expression]  # those after WITH that a single match decides


def read_result(query: Node, text: str, declared: Declarations, reader: ExpressionReader) -> Result:
    groups = Groups()
    conditions: list[Expression] = []
    for clause in (clause for clause in query.children if clause.rule == "passes"):
        items = _items(clause, text, declared, reader, groups)
        _check_names([(name, term.at) for name, term in items])
        reader.scope = reader.scope.after_with(dict(items))
        if where := clause.child("where"):
            for part in parts_of(reader.condition(where, reader.scope), "and"):
                (groups.conditions if has_aggregate(part) else conditions).append(part)

    returns = query.child("returns")
    star = returns and returns.child("everything")
    if returns and star and len(returns.children) > 1:
        raise unsupported("RETURN * with other columns", star.start)
    items = _items(returns, text, declared, reader, groups) if returns else list(reader.scope.terms.items())
    placed = [(column, term.at) for name, term in items for column in _columns(declared, name, term)]
    _check_names([(column.name, at) for column, at in placed])
    if any(column.name == _EVENT_COLUMN for column, _ in placed):
        at = next(at for column, at in placed if column.name == _EVENT_COLUMN)
        raise SyntaxProblem(f"the column {quoted(_EVENT_COLUMN)} is added to every result: choose another name", at)
    columns, grouping = groups.finish([column for column, _ in placed])
    return Result(columns, bool(star) and not grouping and not query.child("passes"), grouping, conditions)


def _items(clause: Node, text: str, declared: Declarations, reader: ExpressionReader, groups: Groups) -> list[_Item]:
    """What a WITH or a RETURN lists, which `groups` takes note of."""
    items: list[_Item] = []
    reader.groups = groups
    for item in clause.children:
        if item.rule == "everything":
            items += [(name, term._replace(at=item.start)) for name, term in reader.scope.terms.items()]
        elif item.rule == "column":
            (expression,) = item.children
            term = reader.item(expression)
            if clause.rule == "passes" and not item.tokens and expression.rule != "variable":
                raise SyntaxProblem(
                    "WITH needs a name for this value: add one with AS, as in count(*) AS n", item.start
                )
            items.append((name_of(item.tokens[0]) if item.tokens else _default_name(expression, text), term))
    reader.groups = None
    values = [(column.value, term.at) for name, term in items for column in _columns(declared, name, term)]
    if clause.tokens and not values:
        raise SyntaxProblem("DISTINCT * needs a variable: name one in MATCH, as in (a)-[x]->(b)", clause.start)
    groups.pass_on(values, is_distinct=bool(clause.tokens))
    return items


def _columns(declared: Declarations, name: str, term: Term) -> list[Column]:
    if term.is_whole and isinstance(term.value, VertexField | EdgeField):
        return declared.columns_of(term.value, name)
    return [Column(name, term.value)]


def _default_name(expression: Node, text: str) -> str:
    """A variable or a field is named as `RETURN *` names it, and anything else as it is written."""
    if expression.rule == "variable":
        return name_of(expression.tokens[0])
    if expression.rule == "field":
        return f"{_default_name(expression.children[0], text)}.{name_of(expression.tokens[0])}"
    return text[expression.start : expression.end]


def _check_names(names: Sequence[tuple[str, int]]) -> None:
    seen: set[str] = set()
    for name, at in names:
        if name in seen:
            raise SyntaxProblem(f"two columns are named {quoted(name)}: rename one with AS", at)
        seen.add(name)
