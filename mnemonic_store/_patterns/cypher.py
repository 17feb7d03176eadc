"""From the clauses of a Cypher pattern to a `Pattern`."""

from collections.abc import Iterator, Mapping

from .ast import Edge, EdgeField, Expression, Pattern, VertexField, parts_of
from .declarations import Declarations
from .expressions import ExpressionReader
from .parser import Node, read_syntax
from .paths import ALL, expand_paths, read_lengths
from .returns import read_result
from .scope import Scope, Term, new_name

_Element = tuple[VertexField | EdgeField, Node]  # a vertex or an edge, and one place where it is written


def parse_cypher(text: str, params: Mapping[str, object]) -> Pattern:
    query = read_syntax(text)
    matches = [clause for clause in query.children if clause.rule == "match"]

    declarations = Declarations()
    chains = [chain for clause in matches for chain in clause.children if chain.rule == "chain"]
    elements = [element for chain in chains for element in _declare_chain(declarations, chain)]
    places = {variable: node.start for variable, node in reversed(elements)}
    terms = {name: Term(variable, places[variable], is_whole=True) for name, variable in declarations.named().items()}
    reader = ExpressionReader(Scope(terms, declarations.lengths), params)
    conditions = [condition for element in elements for condition in _inline_conditions(reader, *element)]
    for where in filter(None, (clause.child("where") for clause in matches)):
        conditions += parts_of(reader.condition(where, reader.scope), "and")
    declarations.check_connected()

    within = query.child("within")
    duration, has_unit = reader.duration(within.children[0]) if within else (None, False)
    result = read_result(query, text, declarations, reader)
    draft = Pattern(
        text=text,
        vertices=tuple(declarations.vertices),
        edges=tuple(declarations.edges),
        conditions=(*conditions, *result.conditions),
        within=duration,
        within_has_unit=has_unit,
        columns=result.columns,
        all_fields=result.all_fields,
        stages=(result.grouping,) if result.grouping else (),
        has_return=bool(query.child("returns") or query.child("passes")),
        params=reader.used_params,
    )
    return expand_paths(draft, declarations.lengths, frozenset(declarations.leftward))


def _declare_chain(declarations: Declarations, chain: Node) -> Iterator[_Element]:
    first, *rest = chain.children
    left = declarations.vertex(_variable_name(first), first.start)
    yield left, first
    for edge, vertex in zip(rest[::2], rest[1::2], strict=True):
        right = declarations.vertex(_variable_name(vertex), vertex.start)
        leftward, rightward = "<" in edge.tokens[0], ">" in edge.tokens[1]
        src, dst = (right, left) if leftward and not rightward else (left, right)
        written = Edge(_variable_name(edge), src.vertex, dst.vertex, leftward != rightward)
        declared = declarations.edge(written, edge.start)
        if hops := edge.child("hops"):
            declarations.lengths[declared.edge] = read_lengths(hops.tokens[0], hops.start)
        if leftward and not rightward:
            declarations.leftward.add(declared.edge)
        yield declared, edge
        yield right, vertex
        left = right


def _variable_name(element: Node) -> str | None:
    variable = element.child("variable")
    return new_name(variable) if variable else None


def _inline_conditions(reader: ExpressionReader, variable: VertexField | EdgeField, node: Node) -> Iterator[Expression]:
    if reader.scope.is_path(variable):
        runner = reader.new_runner()
        for condition in _inline_conditions(reader, runner, node):
            yield reader.operation(ALL, [variable, runner, condition], node.start)
        return
    if labels := node.child("labels"):
        yield reader.labelled(variable, labels)
    if properties := node.child("properties"):
        yield from (reader.has_property(variable, entry) for entry in properties.children)
