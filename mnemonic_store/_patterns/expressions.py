"""From the syntax of an expression to its tree: variables are looked up, and shorthands are expanded."""

from .ast import Constants, EdgeField, Expression, ListOf, Literal, Untyped, VertexField
from .calls import read_call
from .comparisons import compare, read_comparison
from .declarations import has_label
from .lists import read_list, read_membership, read_quantifier, read_subscript
from .literals import as_written, check_regular_expressions, read_number, read_text
from .parser import Node
from .reader import Reader, Rule
from .rewrite import evident_kind
from .scope import KEYWORD_VALUES, Term, name_of, not_one_value
from .signatures import BOOLEAN, HAS_LABEL, NUMBER, SIGNATURES, TEXT

_OPERATORS = {
    "disjunction": "or",
    "exclusion": "xor",
    "conjunction": "and",
    "inverse": "not",
    "starts_with": "starts with",
    "ends_with": "ends with",
    "contains": "contains",
    "fits": "=~",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "remainder": "%",
    "power": "^",
}


def read_condition(reader: Reader, node: Node) -> Expression:
    """Here false and missing come to the same, so a label test can be the one of MATCH, and share its filter."""
    if node.rule in ("conjunction", "disjunction"):
        return reader.operation(_OPERATORS[node.rule], [read_condition(reader, n) for n in node.children], node.start)
    return _label_test(reader, node) if node.rule == "labelled" else reader.value(node, BOOLEAN)


def labelled(reader: Reader, variable: VertexField | EdgeField, labels: Node) -> Expression:
    return reader.measured(has_label(variable, [name_of(label) for label in labels.tokens]), labels.start)


def _label_test(reader: Reader, node: Node) -> Expression:
    variable = reader.element(node.children[0])
    if reader.is_path(variable):
        raise not_one_value(Term(variable, node.start))
    return labelled(reader, variable, node.children[1])


def _parameter(reader: Reader, node: Node) -> Term | Expression:
    given = reader.parameter(node)
    return Term(as_written(given), node.start, text=given.text) if isinstance(given, Untyped) else given


def _field(reader: Reader, node: Node) -> Expression:
    field = reader.field(reader.element(node.children[0]), node.tokens[0])
    return ListOf((field,)) if reader.is_path(field) else field


def _operator(reader: Reader, node: Node) -> Expression:
    operator = _OPERATORS[node.rule]
    operands = [reader.value(child, SIGNATURES[operator].need(0)) for child in node.children]
    if operator == "=~" and isinstance(operands[1], Literal):
        check_regular_expressions(Constants((operands[1].value,)), node.children[1].start)
    return reader.operation(operator, operands, node.start)


def _add(reader: Reader, node: Node) -> Expression:
    terms = list(map(reader.term, node.children))
    is_text = any(term.text is None and evident_kind(reader.stages.like(term.value)) == TEXT for term in terms)
    return reader.operation("+", [reader.value_of(term, TEXT if is_text else NUMBER) for term in terms], node.start)


def _negate(reader: Reader, node: Node) -> Expression:
    (operand,) = node.children
    if operand.rule == "number":
        return read_number(operand.tokens[0], node.start, negative=True)
    return reader.operation("negate", [reader.value(operand, NUMBER)], node.start)


def _is_null(reader: Reader, node: Node) -> Expression:
    term = reader.item(node.children[0])
    if isinstance(term.value, ListOf):
        raise not_one_value(term)
    # An optional list, as in `$ports IS NULL OR x.port IN $ports`.
    value = Literal(True) if isinstance(term.value, Constants) else reader.value_of(term)
    test = reader.operation("is null", [value], node.start)
    return test if node.rule == "is_null" else reader.operation("not", [test], node.start)


def _case(reader: Reader, node: Node) -> Expression:
    first, otherwise = node.children[0], node.child("otherwise")
    subject = None if first.rule == "alternative" else reader.term(first)
    operands: list[Expression] = []
    for *tests, value in (child.children for child in node.children if child.rule == "alternative"):
        if subject:
            conditions = [compare(reader, "=", subject, reader.term(test)) for test in tests]
        else:
            conditions = [read_condition(reader, test) for test in tests]
        operands += reader.operation("or", conditions, node.start), reader.value(value)
    last = reader.value(otherwise.children[0]) if otherwise else Literal(None)
    return reader.operation("case", [*operands, last], node.start)


RULES: dict[str, Rule] = {
    **dict.fromkeys(_OPERATORS, _operator),
    **dict.fromkeys(KEYWORD_VALUES, lambda _, node: Literal(KEYWORD_VALUES[node.rule])),
    "number": lambda _, node: read_number(node.tokens[0], node.start),
    "text": lambda _, node: read_text(node.tokens[0], node.tokens[0].start_pos or 0),
    "variable": lambda reader, node: reader.scope.term(node),
    "labelled": lambda reader, node: reader.operation(HAS_LABEL, [_label_test(reader, node)], node.start),
    "parameter": _parameter,
    "field": _field,
    "add": _add,
    "negate": _negate,
    "is_null": _is_null,
    "is_not_null": _is_null,
    "case": _case,
    "comparison": read_comparison,
    "call": read_call,
    "list": read_list,
    "membership": read_membership,
    "quantifier": read_quantifier,
    "subscript": read_subscript,
}
