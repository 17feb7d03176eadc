"""The statements of a map: `ON row WHERE ... CREATE (...)-[...]->(...);`."""

from .ast import Column, Created, Expression, Literal, RowField, Statement
from .errors import SyntaxProblem, quoted
from .expressions import RULES, read_condition
from .parser import MAP, Node, read_syntax
from .reader import Reader
from .scope import Scope, Term, name_of, new_name

_EXAMPLE = "CREATE ({name: row.user})-[:LOGON {time: row.ts}]->({name: row.host})"


def parse_statements(text: str) -> tuple[Statement, ...]:
    refused = dict.fromkeys(["search", "pattern_test", "labelled", "parameter"], _refuse)
    reader = Reader(text, RULES | refused | {"field": _field}, {})
    return tuple(_statement(reader, node) for node in read_syntax(text, MAP).children)


def _statement(reader: Reader, node: Node) -> Statement:
    row, chain, where = node.children[0], node.children[-1], node.child("where")
    reader.scope = Scope({new_name(row): Term(RowField(()), row.start, is_whole=True)})
    condition = read_condition(reader, where.children[0]) if where else Literal(True)
    if len(chain.children) != 3 or chain.children[1].child("hops"):
        raise SyntaxProblem(f"a statement makes one edge, as in {_EXAMPLE}: write a statement for each", chain.start)
    arrow = chain.children[1]
    leftward, rightward = "<" in arrow.tokens[0], ">" in arrow.tokens[1]
    if leftward == rightward:
        raise SyntaxProblem("an edge needs one direction: write -[...]-> or <-[...]-", arrow.start)
    left, edge, right = (_created(reader, element) for element in chain.children)
    src, dst = (right, left) if leftward else (left, right)
    return Statement(condition, src, edge, dst, reader.text.count("\n", 0, node.start) + 1)


def _created(reader: Reader, element: Node) -> Created:
    labels, properties = element.child("labels"), element.child("properties")
    if labels and len(labels.tokens) > 1:
        raise SyntaxProblem(
            "what a map makes has one label: choose with a property, as in {label: CASE WHEN ... END}", labels.start
        )
    columns: dict[str, Column] = {}
    for entry in properties.children if properties else ():
        if (name := name_of(entry.tokens[0])) in columns:
            raise SyntaxProblem(f"{quoted(name)} is given twice: keep one", entry.start)
        columns[name] = Column(name, reader.value(entry.children[0]))
    return Created(name_of(labels.tokens[0]) if labels else None, tuple(columns.values()))


def _field(reader: Reader, node: Node) -> Expression:
    owner = reader.item(node.children[0]).value
    if not isinstance(owner, RowField):
        raise SyntaxProblem("only the row and the objects in it have fields, as in row.user.name", node.start)
    return RowField((*owner.path, name_of(node.tokens[0])))


def _refuse(_: Reader, node: Node) -> Expression:
    raise SyntaxProblem("a map sees only its row, and has no parameters, label tests or subqueries", node.start)
