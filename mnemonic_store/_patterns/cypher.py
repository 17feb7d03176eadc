"""From the clauses of a Cypher pattern to a `Pattern`."""

from collections.abc import Iterator, Mapping, Sequence

from .expressions import KEYWORD_VALUES, ExpressionReader, name_of, parts_of
from .mistakes import Mistake, quoted
from .shape import Shape, columns_of
from .syntax import Node, read_syntax
from .tree import Column, Edge, EdgeField, Expression, Pattern, VertexField
from .unsupported import unsupported

_EVENT_COLUMN = "_event"
_Element = tuple[VertexField | EdgeField, Node]  # a vertex or an edge, and one place where it is written


def parse_cypher(text: str, params: Mapping[str, object]) -> Pattern:
    query = read_syntax(text)
    matches = [clause for clause in query.children if clause.rule == "match"]
    within, returns = query.child("within"), query.child("returns")

    shape = Shape()
    paths = [path for clause in matches for path in clause.children if path.rule == "path"]
    elements = [element for path in paths for element in _declare_path(shape, path)]
    reader = ExpressionReader(shape, params)
    conditions = [condition for element in elements for condition in _inline_conditions(reader, *element)]
    for where in filter(None, (clause.child("where") for clause in matches)):
        conditions += parts_of(reader.value(where.children[0]), "and")
    shape.check_connected()

    all_fields = returns is not None and _returns_everything(returns)
    columns: Sequence[tuple[Column, int | None]]
    if returns is None or all_fields:
        columns = [(column, None) for column in shape.default_columns()]
    else:
        columns = [(column, item.start) for item in returns.children for column in _columns(reader, item, text)]
    return Pattern(
        text=text,
        vertices=tuple(shape.vertices),
        edges=tuple(shape.edges),
        conditions=tuple(conditions),
        within=reader.duration(within.children[0]) if within else None,
        columns=_distinctly_named(columns),
        all_fields=all_fields,
    )


def _declare_path(shape: Shape, path: Node) -> Iterator[_Element]:
    first, *rest = path.children
    left = shape.vertex(_variable_name(first), first.start)
    yield left, first
    for edge, vertex in zip(rest[::2], rest[1::2], strict=True):
        if hops := edge.child("hops"):
            raise unsupported("a variable-length path", hops.start)
        right = shape.vertex(_variable_name(vertex), vertex.start)
        leftward, rightward = "<" in edge.tokens[0], ">" in edge.tokens[1]
        src, dst = (right, left) if leftward and not rightward else (left, right)
        declared = Edge(_variable_name(edge), src.vertex, dst.vertex, directed=leftward != rightward)
        yield shape.edge(declared, edge.start), edge
        yield right, vertex
        left = right


def _variable_name(element: Node) -> str | None:
    variable = element.child("variable")
    if variable is None:
        return None
    written = variable.tokens[0]
    if written.lower() in (*KEYWORD_VALUES, "not", "distinct"):
        raise Mistake(f"{written} is a keyword: choose another name, or put backticks around it", variable.start)
    return name_of(written)


def _inline_conditions(reader: ExpressionReader, variable: VertexField | EdgeField, node: Node) -> Iterator[Expression]:
    if labels := node.child("labels"):
        yield reader.labelled(variable, labels)
    if properties := node.child("properties"):
        yield from (reader.has_property(variable, entry) for entry in properties.children)


def _returns_everything(returns: Node) -> bool:
    if returns.tokens:
        raise unsupported("RETURN DISTINCT", returns.start)
    star = returns.child("everything")
    if star and len(returns.children) > 1:
        raise unsupported("RETURN * with other columns", star.start)
    return star is not None


def _columns(reader: ExpressionReader, item: Node, text: str) -> list[Column]:
    expression = item.children[0]
    name = name_of(item.tokens[0]) if item.tokens else _default_name(expression, text)
    if expression.rule == "variable":
        return columns_of(reader.variable(expression), name)
    return [Column(name, reader.value(expression))]


def _default_name(expression: Node, text: str) -> str:
    """A variable or a field is named as `RETURN *` names it, and anything else as it is written."""
    if expression.rule == "variable":
        return name_of(expression.tokens[0])
    if expression.rule == "field":
        return f"{_default_name(expression.children[0], text)}.{name_of(expression.tokens[0])}"
    return text[expression.start : expression.end]


def _distinctly_named(columns: Sequence[tuple[Column, int | None]]) -> tuple[Column, ...]:
    named: dict[str, Column] = {}
    for column, at in columns:
        if column.name == _EVENT_COLUMN:
            raise Mistake(f"the column {quoted(_EVENT_COLUMN)} is added to every result: choose another name", at)
        if column.name in named:
            raise Mistake(f"two columns are named {quoted(column.name)}: rename one with AS", at)
        named[column.name] = column
    return tuple(named.values())
