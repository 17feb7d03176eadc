"""The clauses after MATCH: WITH, CALL, ORDER BY and RETURN."""

from collections.abc import Sequence

from .ast import Column, EdgeField, Literal, Ordering, VertexField, parts_of
from .declarations import Declarations
from .errors import SyntaxProblem, quoted
from .expressions import read_condition
from .lists import list_of
from .parser import Node
from .paths import is_list
from .reader import Aggregator, Reader
from .scope import Scope, Term, name_of
from .signatures import NUMBER
from .subqueries import read_lookup
from .unsupported import unsupported

_EVENT_COLUMN = "_event"
_NOT_PASSED_ON = "WITH passes on only what it lists, so list it there, or the value that you need with AS"
_Item = tuple[str, Term]


def read_columns(query: Node, declared: Declarations, reader: Reader) -> list[Column]:
    """On the way, the clauses add to the reader's stages."""
    for clause in query.children:
        if clause.rule == "passes":
            items = _items(clause, declared, reader)
            _check_names([(name, term.at) for name, term in items])
            reader.scope = reader.scope.only(dict(items), _NOT_PASSED_ON)
        elif clause.rule == "lookup":
            reader.scope = reader.scope.including(read_lookup(reader, clause))
        elif clause.rule == "ordering":
            reader.stages.add(_ordering(clause, reader, reader.scope), clause.start)
        if clause.rule != "match" and (where := clause.child("where")):
            for part in parts_of(read_condition(reader, where.children[0]), "and"):
                reader.stages.require(part)

    returns = query.child("returns")
    if returns and (star := returns.child("everything")) and returns.child("column"):
        raise unsupported("RETURN * with other columns", star.start)
    items = _items(returns, declared, reader) if returns else list(reader.scope.terms.items())
    placed = [(column, term.at) for name, term in items for column in _columns(declared, name, term)]
    _check_names([(column.name, at) for column, at in placed])
    for at in (at for column, at in placed if column.name == _EVENT_COLUMN):
        raise SyntaxProblem(f"the column {quoted(_EVENT_COLUMN)} is added to every result: choose another name", at)
    return [column for column, _ in placed]


def _items(clause: Node, declared: Declarations, reader: Reader) -> list[_Item]:
    """What a WITH or a RETURN lists."""
    items: list[_Item] = []
    for item in clause.children:
        if item.rule == "everything":
            items += [(name, term._replace(at=item.start)) for name, term in reader.scope.terms.items()]
        elif item.rule == "column":
            (expression,) = item.children
            with reader.seeing(reader.scope, reader.stages.aggregate):
                term = reader.item(expression)
            if clause.rule == "passes" and not item.tokens and expression.rule != "variable":
                raise SyntaxProblem(
                    "WITH needs a name for this value: add one with AS, as in count(*) AS n", item.start
                )
            if clause.rule == "returns" and is_list(term.value):
                list_of(reader, term)
            items.append((name_of(item.tokens[0]) if item.tokens else _default_name(expression, reader.text), term))
    values = [(column.value, term.at) for name, term in items for column in _columns(declared, name, term)]
    is_distinct = bool(clause.tokens)
    if is_distinct and not values:
        raise SyntaxProblem("DISTINCT * needs a variable: name one in MATCH, as in (a)-[x]->(b)", clause.start)
    has_aggregates = reader.stages.pass_on(values, is_distinct=is_distinct)
    if node := clause.child("ordering"):
        aggregator = reader.stages.late_aggregate if has_aggregates else None
        ordering = _ordering(node, reader, reader.scope.including(dict(items)), aggregator)
        for value, key in zip(ordering.values, node.every("key"), strict=True):
            if (is_distinct or has_aggregates) and not reader.stages.is_given_by(value, [v for v, _ in values]):
                raise SyntaxProblem(
                    "this can differ within a group or a distinct row: order by what the clause lists, "
                    "or by an aggregate, such as max(x.time)",
                    key.start,
                )
        reader.stages.add(ordering, node.start)
    return items


def _ordering(node: Node, reader: Reader, scope: Scope, aggregator: Aggregator | None = None) -> Ordering:
    keys = []
    for key in node.every("key"):
        with reader.seeing(scope, aggregator):
            term = reader.item(key.children[0])
        if reader.is_path(term.value):
            raise SyntaxProblem("a path has no order: order by size(p), p[0].time or p.id", key.start)
        keys.append((term.value, bool(key.tokens) and key.tokens[0].lower().startswith("desc")))
    skip, limit = (_row_count(reader, part) if (part := node.child(rule)) else None for rule in ("skip", "limit"))
    return Ordering(tuple(keys), skip or 0, limit)


def _row_count(reader: Reader, clause: Node) -> int:
    count = reader.value(clause.children[0], NUMBER)
    if not (isinstance(count, Literal) and type(count.value) is int and count.value >= 0):
        raise SyntaxProblem(f"{clause.rule.upper()} takes a number of rows, such as 10", clause.children[0].start)
    return count.value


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
