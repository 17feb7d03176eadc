"""Turns formulas into the code that `evaluation` runs."""

from collections.abc import Iterable

from . import evaluation as ev
from .formulas import ABOVE, Polynomial, Sum, members_of


class Assembly:
    def __init__(self, vertex_count: int) -> None:
        self.vertex_count = vertex_count
        self.code = [0] * ev.ARCS  # no sum lies at zero, so that an empty cell is no sum's
        self.spreads: dict[tuple[int, int], int] = {}
        self._addresses: dict[Sum, int] = {}

    def add(self, made: Sum, *, is_for_seeds: bool = False) -> int:
        """Returns the sum's address."""
        if made in self._addresses:
            return self._addresses[made]
        has_body = made.polynomials or is_for_seeds
        for inner in (*made.guards, *(inner for terms in made.polynomials for term in terms for inner in term)):
            self.add(inner)
        code, arcs = self.code, [arc for arc in made.arcs if arc.relation != ABOVE]
        at = self._addresses[made] = len(code)
        code += [0] * ev.ARCS
        for anchor, _, relation in arcs:
            code += [anchor, relation, self.spreads.setdefault((anchor, relation), len(self.spreads))]
        code[at + ev.VERTEX], code[at + ev.IS_DISTINCT] = made.vertex, made.is_distinct
        code[at + ev.LOWER] = sum({1 << arc.anchor for arc in made.arcs if arc.relation == ABOVE})
        code[at + ev.ARC_COUNT], code[at + ev.FIRST_KEY] = len(arcs), len(code)
        last = arcs[0].anchor if arcs else None
        code += sorted(members_of(made.needs), key=lambda vertex: vertex == last)
        code[at + ev.KEY_COUNT] = made.needs.bit_count()
        if has_body:
            code[at + ev.BODY] = len(code)
            self._add_body(made, at)
        return at

    def _add_body(self, made: Sum, at: int) -> None:
        """What makes the product zero if it is zero comes first, and of that the sums without a body."""
        code, values, steps, known = self.code, dict[Sum, int](), list[int](), made.needs | 1 << made.vertex

        def emit(operation: int, least: int, *rest: int) -> int:
            """Returns where its value will be."""
            steps.append(len(code))
            code.extend([operation, 0, least, 0, *rest])
            return steps[-1] + ev.VALUE

        def find(inner: Sum, least: int) -> int:
            if inner not in values:
                is_remembered = inner.needs != known and inner.needs.bit_count() <= 2 * ev.KEYS_IN_WORD
                values[inner] = emit(ev.FIND, least, self._addresses[inner], is_remembered)
            return values[inner]

        def emit_terms(operation: int, terms: Iterable[tuple[int, list[int]]]) -> int:
            words = [word for factor, places in terms for word in (_wrapped(factor), len(places), *places)]
            return emit(operation, 1, at, ev.TERMS + len(words), *words)

        def factors_of(polynomial: Polynomial) -> list[int]:
            terms = [(factor, [find(inner, 0) for inner in term]) for term, factor in polynomial.items()]
            return terms[0][1] if len(terms) == 1 else [emit_terms(ev.POLYNOMIAL, terms)]

        needed = {inner: 1 for polynomial in made.polynomials for inner in next(iter(polynomial))} | made.guards
        for inner in sorted(needed, key=lambda inner: (bool(inner.polynomials), -needed[inner])):
            find(inner, needed[inner])
        emit_terms(ev.ADD, [(made.factor, [place for terms in made.polynomials for place in factors_of(terms)])])
        emit(ev.ADVANCE, 0, at)
        code[at + ev.ADVANCE_AT] = steps[-1]
        for step in steps:
            code[step + ev.SKIP_TO] = steps[-1]


def _wrapped(factor: int) -> int:
    return (factor + (1 << 63)) % (1 << 64) - (1 << 63)
