"""Turns formulas into the code that `evaluation` runs."""

from collections.abc import Iterable

from . import evaluation as ev
from .formulas import ABOVE, Polynomial, Sum, members_of

_NOWHERE = 0


class Assembly:
    def __init__(self) -> None:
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
        code, values, exits = self.code, dict[Sum, int](), list[int]()
        known = made.needs | 1 << made.vertex

        def find(sums: Iterable[Sum], *, is_needed: bool) -> None:
            for inner in sums:
                if inner not in values:
                    is_remembered = inner.needs != known and inner.needs.bit_count() <= 2 * ev.KEYS_IN_WORD
                    values[inner] = len(code) + ev.VALUE
                    exits.extend([len(code) + ev.IF_ZERO] * is_needed)
                    code.extend([ev.FIND, 0, len(code) + ev.FIND_WORDS, self._addresses[inner], is_remembered])

        def add_terms(operation: int, terms: Iterable[tuple[int, list[int]]]) -> None:
            words = [word for factor, places in terms for word in (factor, len(places), *places)]
            exits.append(len(code) + ev.IF_ZERO)
            code.extend([operation, 0, _NOWHERE, at, ev.TERMS + len(words), *words])

        def places_of(polynomial: Polynomial) -> list[int]:
            find((inner for term in polynomial for inner in term), is_needed=False)
            terms = [(_wrapped(factor), [values[inner] for inner in term]) for term, factor in polynomial.items()]
            if len(terms) == 1:
                return terms[0][1]
            place = len(code) + ev.VALUE
            add_terms(ev.POLYNOMIAL, terms)
            return [place]

        needed = [*made.guards, *(inner for polynomial in made.polynomials for inner in next(iter(polynomial)))]
        find(sorted(needed, key=lambda inner: bool(inner.polynomials)), is_needed=True)
        add_terms(ev.ADD, [(made.factor, [place for terms in made.polynomials for place in places_of(terms)])])
        for place in (*exits, at + ev.ADVANCE_AT):
            code[place] = len(code)
        code += [ev.ADVANCE, 0, _NOWHERE, at]


def _wrapped(factor: int) -> int:
    return (factor + (1 << 63)) % (1 << 64) - (1 << 63)
