"""The statements of a map: `ON row WHERE ... CREATE (...)-[...]->(...);`, and `LET name = ...;` before them."""

from .ast import Column, Created, Expression, Literal, Operation, RowField, Statement, walk
from .calls import read_call
from .errors import SyntaxProblem, quoted
from .expressions import RULES, read_condition
from .lists import arguments_of
from .parser import MAP, Node, read_syntax
from .reader import Reader
from .scope import Scope, Term, name_of, new_name, not_a_value

_EXAMPLE = "CREATE ({name: row.user})-[:LOGON {time: row.ts}]->({name: row.host})"
_ROW = RowField(())
_CONVERSIONS = {
    "fromjson": (1, "fromJson() takes a field, as in fromJson(row.Payload).user"),
    "byname": (
        3,
        "byName() takes a list and two keys of its items, as in byName(row.tags, 'key', 'value').owner",
    ),
}


class Conversion(str):
    """A step of a field's path that reads a text as JSON. With `keys`, it also makes an object of a list of pairs."""

    keys: list[str]

    def __new__(cls, keys: list[str]) -> "Conversion":
        step = super().__new__(cls, f"({', '.join(keys) or 'JSON'})")
        step.keys = keys
        return step


def parse_statements(text: str) -> tuple[Statement, ...]:
    refused = dict.fromkeys(["search", "pattern_test", "labelled", "parameter"], _refuse)
    reader = Reader(text, RULES | refused | {"field": _field, "call": _call}, {})
    nodes, statements = read_syntax(text, MAP).children, []
    defined: dict[str, Term] = {}
    for place, node in enumerate(nodes):
        # A definition calls the row as the next statement does.
        row = next(later for later in nodes[place:] if later.rule == "statement").children[0]
        reader.scope = Scope(defined | {new_name(row): Term(_ROW, row.start)})
        if node.rule == "statement":
            statements.append(_statement(reader, node))
            continue
        name, value = node.children
        if node.tokens[0] != "=" or new_name(name) in reader.scope.terms:
            raise SyntaxProblem("LET takes a new name and a value, as in LET host = toLower(row.Host);", name.start)
        defined[new_name(name)] = reader.item(value)
    return tuple(statements)


def _statement(reader: Reader, node: Node) -> Statement:
    chain, where = node.children[-1], node.child("where")
    condition = _without_row(read_condition(reader, where.children[0]), where) if where else Literal(True)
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
        columns[name] = Column(name, _without_row(reader.item(entry.children[0]).value, entry.children[0]))
    return Created(name_of(labels.tokens[0]) if labels else None, tuple(columns.values()))


def _field(reader: Reader, node: Node) -> Expression:
    return _step_into(reader, reader.item(node.children[0]).value, name_of(node.tokens[0]), node)


def _call(reader: Reader, call: Node) -> Term | Expression:
    if (name := name_of(call.tokens[0]).lower()) not in _CONVERSIONS:
        return read_call(reader, call)
    count, usage = _CONVERSIONS[name]
    owner, *given = (reader.item(argument).value for argument in arguments_of(call, [count], usage))
    keys = [key.value for key in given if isinstance(key, Literal) and isinstance(key.value, str)]
    if len(keys) < len(given) or owner == _ROW:
        raise SyntaxProblem(usage, call.start)
    return _step_into(reader, owner, Conversion(keys), call)


def _step_into(reader: Reader, owner: Expression, step: str, node: Node) -> Expression:
    """The path of `row.a[0].b` has `[0]` as a step."""
    match owner:
        case Operation("coalesce", operands):  # from the first of them that has it
            return reader.operation("coalesce", [_step_into(reader, own, step, node) for own in operands], node.start)
        case Operation("[]", (items, Literal(int(place)))):
            return _step_into(reader, _step_into(reader, items, f"[{place}]", node), step, node)
        case RowField(path):
            return RowField((*path, step))
    raise SyntaxProblem("only the row and the objects in it have fields, as in row.user.name", node.start)


def _without_row(value: Expression, node: Node) -> Expression:
    if _ROW in (inner for inner in walk(value) if isinstance(inner, RowField)):
        raise not_a_value(Term(_ROW, node.start))
    return value


def _refuse(_: Reader, node: Node) -> Expression:
    raise SyntaxProblem("a map sees only its row, and has no parameters, label tests or subqueries", node.start)
