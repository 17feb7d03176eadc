"""Lists and paths in expressions: `IN`, subscripts, and `ANY`, `ALL` and `NONE`."""

from collections.abc import Callable, Container, Sequence
from typing import NamedTuple, cast

import pyarrow as pa
import pyarrow.compute as pc

from .ast import (
    AnyOf,
    ConstantRows,
    Constants,
    EdgeField,
    Expression,
    FitsOneOf,
    Item,
    ListOf,
    Literal,
    OneOfRows,
    Operation,
    UntypedConstants,
    VertexField,
    leaves_of,
    operands_of,
    walk,
)
from .comparisons import compare, one_of
from .errors import SyntaxProblem
from .literals import Constant, check_regular_expressions, listed, not_single_values
from .parser import Node
from .paths import ALL, ANY, VERTICES, Place, is_list
from .reader import Reader
from .rewrite import evident_kind
from .scope import Term, name_of, new_name, not_one_value
from .signatures import BOOLEAN, NUMBER, SIGNATURES, TEXT, TEXT_TESTS
from .unsupported import unsupported

_STEPS_USAGE = (
    "write ALL(e IN p WHERE ...) for each edge of a path p, or ALL((e, f) IN steps(p) WHERE ...) for each two"
)
_CHANGES_OF_CASE = {"toLower": pc.utf8_lower, "toUpper": pc.utf8_upper}


class _Along(NamedTuple):
    """A list that runs along a path."""

    path: int
    make: Callable[[int, str], EdgeField | VertexField]
    name: str  # of the field
    is_whole: bool

    def at(self, offset: int, at: int) -> Term:
        return Term(self.make(Place(self.path, offset).number, self.name), at, self.is_whole)

    def runner(self, depth: int, at: int) -> Term:
        return self.at(Place.runner(self.path, depth).offset, at)


def arguments_of(call: Node, counts: Container[int], usage: str) -> tuple[Node, ...]:
    if len(call.children) not in counts or len(call.tokens) > 1 or call.child("everything"):
        raise SyntaxProblem(usage, call.start)
    return call.children


def single_values(constants: Constants, at: int) -> Constants:
    if isinstance(constants, ConstantRows):
        raise not_single_values(at)
    return constants


def list_of(reader: Reader, term: Term) -> Expression:
    """What must be a list. Whether a value is one may show only later, by its type."""
    if isinstance(term.value, Constants):
        return single_values(term.value, term.at)
    if isinstance(term.value, Constant) and term.value != Literal(None):
        raise SyntaxProblem(
            "IN needs a list, and this is one value: give a list, such as [22, 443] or @FILE in --param, or write =",
            term.at,
        )
    return term.value if is_list(term.value) else reader.value_of(term)


def name_or_value(reader: Reader, term: Term, kind: str | None = None) -> Expression:
    """A list holds a vertex by its name, and an edge by its id."""
    if reader.is_path(term.value):
        raise not_one_value(term)
    return term.value if isinstance(term.value, VertexField | EdgeField) else reader.value_of(term, kind)


def read_list(reader: Reader, node: Node) -> Expression:
    values = list(map(reader.value, node.children))
    if all(isinstance(value, Constant) for value in values):
        return listed(cast(list[Constant], values))
    return reader.operation("list", values, node.start)


def read_subscript(reader: Reader, node: Node) -> Term | Expression:
    source, index = reader.item(node.children[0]), reader.value(node.children[1], NUMBER)
    along = _along(reader, source)
    if (source.is_whole and not along) or evident_kind(index) == TEXT:
        raise SyntaxProblem("only a list or a path has items, by number: write x.port for an attribute", node.start)
    if reader.stages.is_sorted_otherwise(source.value):
        raise unsupported("an item of collect() in the order of ORDER BY", node.start)
    if not along:
        return reader.operation("[]", [list_of(reader, source), index], node.start)
    fewest = reader.paths[along.path][0] + (along.make is VertexField)
    if not (isinstance(index, Literal) and type(index.value) is int and -fewest <= index.value < fewest):
        raise SyntaxProblem(
            f"a place on this path is a constant from {-fewest} to {fewest - 1}, which all of its lengths have: "
            "write p[0] or p[-1], or raise the path's lower bound",
            node.children[1].start,
        )
    return along.at(index.value, node.start)


def read_membership(reader: Reader, node: Node) -> Expression:
    operand, choices = node.children
    if operand.rule == "list":
        return _among_rows(reader, list(map(reader.term, operand.children)), choices)
    term = reader.term(operand)
    if choices.rule == "list":
        terms = list(map(reader.term, choices.children))
        constants = listed(cast(Constant, item.value) for item in terms if _is_typed_constant(item))
        tests = [compare(reader, "=", term, item) for item in terms if not _is_typed_constant(item)]
        if constants.items or not tests:
            tests.insert(0, reader.measured(one_of(reader, term, constants, choices.start), term.at))
        return reader.operation("or", tests, term.at)
    source = reader.item(choices)
    if along := _along(reader, source):
        runner = along.runner(reader.scope.depth, source.at)
        test = compare(reader, "=", term, runner)
        return reader.operation(ANY, [EdgeField(along.path, "id"), runner.value, test], term.at)
    if isinstance(items := list_of(reader, source), Constants):
        return reader.measured(one_of(reader, term, items, choices.start), term.at)
    kind = TEXT if getattr(items, "operator", "") == "split" else None
    return reader.operation("in", [name_or_value(reader, term, kind), items], term.at)


def read_quantifier(reader: Reader, node: Node) -> Expression:
    *variables, source, where = node.children
    word, at, depth = node.tokens[0].lower(), node.start, reader.scope.depth

    def negated(condition: Expression) -> Expression:
        is_negation = isinstance(condition, Operation) and condition.operator == "not"
        return operands_of(condition)[0] if is_negation else reader.operation("not", [condition], at)

    def test(*terms: Term) -> Expression:
        """The condition that, for ALL and NONE, every item must meet."""
        named = dict(zip(map(new_name, variables), terms, strict=True))
        if len(named) < len(terms):
            raise SyntaxProblem("the two edges of a step need different names, as in (e, f)", variables[1].start)
        with reader.seeing(reader.scope.quantifying(named)):
            condition = reader.value(where.children[0], BOOLEAN)
        return negated(condition) if word == "none" else condition

    is_steps = source.rule == "call" and name_of(source.tokens[0]).lower() == "steps"
    if source.rule == "list" and len(variables) == 1:
        terms = list(map(reader.term, source.children))
        if not all(map(_is_typed_constant, terms)):
            return reader.operation("or" if word == ANY else "and", list(map(test, terms)), at)
    term = reader.item(arguments_of(source, [1], _STEPS_USAGE)[0] if is_steps else source)
    along = _along(reader, term)
    if len(variables) != 1 + is_steps or (not along and (is_steps or term.is_whole)):
        raise SyntaxProblem(f"this form of {word.upper()} is not supported: {_STEPS_USAGE}", source.start)
    if along:
        runners = [along.runner(depth + number, variable.start) for number, variable in enumerate(variables)]
        operands = [EdgeField(along.path, "id"), *(runner.value for runner in runners), test(*runners)]
        return reader.operation(ANY if word == ANY else ALL, operands, at)
    items, condition = list_of(reader, term), test(Term(Item(depth), variables[0].start))
    found = _any_of(reader, Item(depth), items, condition if word == ANY else negated(condition), source.start)
    return found if word == ANY else negated(found)


def _along(reader: Reader, term: Term) -> _Along | None:
    field = term.value.items[0] if isinstance(term.value, ListOf) else term.value
    if not (isinstance(field, EdgeField) and reader.is_path(field)):
        return None
    if field.name == VERTICES:
        return _Along(field.edge, VertexField, "name", term.is_whole)
    return _Along(field.edge, EdgeField, field.name, term.is_whole)


def _is_typed_constant(term: Term) -> bool:
    return isinstance(term.value, Constant) and term.text is None


def _among_rows(reader: Reader, terms: Sequence[Term], choices: Node) -> Expression:
    """`[u.name, h.name] IN $pairs`."""
    mismatch = SyntaxProblem(
        f"a list of {len(terms)} can only be IN a list of such lists, as in [a.name, b.name] IN $pairs: "
        f"give each row {len(terms)} values",
        choices.start,
    )
    if choices.rule == "list":
        if any(row.rule != "list" or len(row.children) != len(terms) for row in choices.children):
            raise mismatch
        rows = [list(map(reader.term, row.children)) for row in choices.children]
        if not all(_is_typed_constant(cell) and cell.value != Literal(None) for row in rows for cell in row):
            tests = ([compare(reader, "=", *pair) for pair in zip(terms, row, strict=True)] for row in rows)
            return reader.operation("or", [reader.operation("and", row, choices.start) for row in tests], choices.start)
        columns = [listed(cast(Constant, row[place].value) for row in rows) for place in range(len(terms))]
    else:
        given = reader.item(choices).value
        if not isinstance(given, Constants):
            raise mismatch
        columns = (
            list(given.columns) if isinstance(given, ConstantRows) else [given] * (1 if given.items else len(terms))
        )
    if not terms or len(columns) != len(terms):
        raise mismatch
    typed = [one_of(reader, *pair, choices.start) for pair in zip(terms, columns, strict=True)]
    return reader.measured(OneOfRows(tuple(t.operand for t in typed), tuple(t.values for t in typed)), choices.start)


def _any_of(reader: Reader, item: Item, items: Expression, condition: Expression, at: int) -> Expression:
    """Over constants, it becomes lookups where it can, whose cost does not grow with the list."""
    if not isinstance(items, Constants):
        return reader.measured(AnyOf(item.variable, items, condition), at)

    def reads_item(expression: Expression) -> bool:
        return item in leaves_of(expression)

    match condition:
        case Operation("or", parts):
            return reader.operation("or", [_any_of(reader, item, items, part, at) for part in parts], at)
        case Operation("and", parts) if sum(map(reads_item, parts)) == 1:
            tests = [_any_of(reader, item, items, part, at) if reads_item(part) else part for part in parts]
            return reader.operation("and", tests, at)
        case Operation("=", (left, right)) if reads_item(left) != reads_item(right):
            side, other = (left, right) if reads_item(left) else (right, left)
            if made := items if side == item else _texts_from(side, item, items):
                return reader.measured(one_of(reader, Term(other, at), made, at), at)
        case Operation(test, (text, part)) if test in TEXT_TESTS and not reads_item(text):
            if made := _texts_from(part, item, items):
                return reader.measured(FitsOneOf(text, made, test), at)
        case Operation("=~", (_, pattern)) if pattern == item:
            check_regular_expressions(items, at)
    if isinstance(items, UntypedConstants):
        items = Constants(items.items if _uses_as_text(condition, item) else items.readings)
    return reader.measured(AnyOf(item.variable, items, condition), at)


def _texts_from(expression: Expression, item: Item, items: Constants) -> Constants | None:
    """What `s`, `'.' + s` or `toLower(s)` gives for each item, if all are texts."""
    if not items.types <= {str}:
        return None
    match expression:
        case Item() if expression == item:
            return Constants(items.items) if isinstance(items, UntypedConstants) else items
        case Operation("+", (Literal(str(start)), rest)) if texts := _texts_from(rest, item, items):
            return Constants(tuple(f"{start}{text}" for text in texts.items))
        case Operation("+", (rest, Literal(str(end)))) if texts := _texts_from(rest, item, items):
            return Constants(tuple(f"{text}{end}" for text in texts.items))
        case Operation(name, (rest,)) if name in _CHANGES_OF_CASE and (texts := _texts_from(rest, item, items)):
            return Constants(tuple(_CHANGES_OF_CASE[name](pa.array(texts.items, pa.string())).to_pylist()))
    return None


def _uses_as_text(condition: Expression, item: Item) -> bool:
    for inner in walk(condition):
        if isinstance(inner, Operation) and item in inner.operands and inner.operator in SIGNATURES:
            needed = SIGNATURES[inner.operator].need(inner.operands.index(item))
            if needed == TEXT or (needed is None and TEXT in map(evident_kind, inner.operands)):
                return True
    return False
