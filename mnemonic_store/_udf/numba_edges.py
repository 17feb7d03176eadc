"""Teaches numba the edges and vertices that a user's function sees. Compiling notes which fields it reads."""

import operator
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic

from mnemonic_engine.expressions import programs
from mnemonic_engine.expressions.programs import Column, read_operand, read_value
from mnemonic_engine.expressions.values import INTEGER
from mnemonic_engine.expressions.values import TIME as TIME_TAG
from mnemonic_engine.index.records import ID, TIME
from mnemonic_engine.index.tiers import INCLUDED
from mnemonic_engine.native.structs import Ints, Longs, Struct, native_type
from mnemonic_engine.primitives.buffer import words
from mnemonic_engine.search.plans import DST, EDGE_WORDS, SRC
from mnemonic_store._patterns.rewrite import SRC_NUMBER

from .embedding_kernels import Embedding
from .numba_types import as_pair, function, make
from .numba_values import VALUE

_ENDS = ("src", "dst")
_serials = count()


class Offer(Struct):
    """The edges that are offered to an edge matcher."""

    edge_columns: Sequence[Column]
    vertex_columns: Sequence[Column]
    src: Longs
    dst: Longs
    records: Longs
    width: int
    count: int
    word: int  # of a record, and its bit there, that a false verdict clears
    bit: int
    passed: Ints  # room for the rows of those that have the bit
    row: int  # of the edge that the matcher is looking at


class Fields:
    """The names that one function reads. Its code knows each by its place here."""

    def __init__(self, of_edges: Sequence[str], of_vertices: Sequence[str]) -> None:
        self.serial, self.of_edges, self.of_vertices = next(_serials), list(of_edges), list(of_vertices)


class View(types.Type):
    WORD = ""

    def __init__(self, fields: Fields) -> None:
        self.fields = fields
        super().__init__(self.WORD)

    @property
    def key(self) -> Any:
        return self.WORD, self.fields.serial

    @property
    def mangling_args(self) -> Any:
        return type(self).__name__, [self.fields.serial]

    def reader(self, name: str) -> tuple[Any, Callable[..., Any], int]:
        """A field's type, and a function that gives its two words from the view and the number that comes third."""
        raise NotImplementedError


class VertexType(View):
    WORD = "vertex"

    def reader(self, name: str) -> tuple[Any, Callable[..., Any], int]:
        place = _place(self.fields.of_vertices, name)
        return VALUE, lambda vertex, place: read_value(vertex._columns[place], vertex._number), place


class OfferedEdgeType(View):
    WORD = "edge"

    def reader(self, name: str) -> tuple[Any, Callable[..., Any], int]:
        if name in _ENDS:
            return VertexType(self.fields), _offered_end, _ENDS.index(name)
        place = _place(self.fields.of_edges, name)
        return VALUE, lambda edge, place: read_value(edge._offer.edge_columns[place], edge._row), place


class BoundEdgeType(View):
    """Whatever edge fills a position of the embedding."""

    WORD = "bound edge"

    def reader(self, name: str) -> tuple[Any, Callable[..., Any], int]:
        if name in ("time", "id"):
            return VALUE, _bound_word, TIME if name == "time" else ID
        place = _place(self.fields.of_edges, SRC_NUMBER if name in _ENDS else name)
        if name in _ENDS:
            return VertexType(self.fields), _bound_end, 2 * place + _ENDS.index(name)
        return VALUE, _bound_field, place


as_pair(VertexType, _columns=native_type(Sequence[Column]), _number=types.int64)
as_pair(OfferedEdgeType, _offer=Offer.native, _row=types.int64)
as_pair(BoundEdgeType, _state=Embedding.native, _position=types.int64)
_MEMBERS = ("_columns", "_number", "_offer", "_row", "_state", "_position")


def _place(names: list[str], name: str) -> int:
    if name not in names:
        names.append(name)
    return names.index(name)


def _offered_end(edge: Any, is_dst: int) -> Any:
    offer = edge._offer
    return offer.vertex_columns, offer.dst[edge._row] if is_dst else offer.src[edge._row]


@intrinsic
def _entry_of(_: Any, edge: Any) -> Any:
    def entry(state: Any, position: int) -> Any:
        if not state.edges >> position & 1:
            raise IndexError("an edge was read after its turn of the loop: keep its values in place of the edge")
        return words(state.search.stack)[state.search.chosen[position] :]

    def generate(context: Any, builder: Any, signature: Any, parts: Any) -> Any:
        inner = signature.return_type(Embedding.native, types.int64)
        return context.compile_internal(builder, entry, inner, cgutils.unpack_tuple(builder, parts[0], 2))

    return native_type(Longs)(edge), generate


def _bound_word(edge: Any, word: int) -> Any:
    return _entry_of(edge)[word], TIME_TAG if word == TIME else INTEGER


def _bound_field(edge: Any, place: int) -> Any:
    _entry_of(edge)
    return read_operand(edge._state.search.interpreter, programs.INCLUDED, edge._position, INCLUDED + 2 * place)


def _bound_end(edge: Any, place_and_end: int) -> Any:
    search, src = edge._state.search, _entry_of(edge)[INCLUDED + (place_and_end & ~1)]
    ends = search.plan.edges[edge._position * EDGE_WORDS :]
    dst = search.binding[ends[SRC]] + search.binding[ends[DST]] - src
    return search.interpreter.program.columns, dst if place_and_end & 1 else src


def _lower_field(context: Any, builder: Any, view: View, value: Any, name: str) -> Any:
    kind, read, number = view.reader(name)
    pair = types.Tuple([context.data_model_manager[kind].get_type(0), types.int64])
    parts = context.compile_internal(builder, read, pair(view, types.int64), [value, cgutils.intp_t(number)])
    return cgutils.make_anonymous_struct(builder, cgutils.unpack_tuple(builder, parts, 2))


for _view in (VertexType, OfferedEdgeType, BoundEdgeType):
    lower_getattr_generic(_view)(_lower_field)

    @infer_getattr
    class _Attributes(AttributeTemplate):
        key = _view

        def generic_resolve(self, view: View, name: str) -> Any:
            return None if name in _MEMBERS else view.reader(name)[0]


@intrinsic(prefer_literal=True)
def _field(_: Any, view: Any, name: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, parts: Any) -> Any:
        return _lower_field(context, builder, view, parts[0], name.literal_value)

    return view.reader(name.literal_value)[0](view, name), generate


@function(operator.getitem, prefer_literal=True)
def _by_name(view: Any, name: Any) -> Any:
    """For names such as "id.orig_h"."""
    is_field = isinstance(view, VertexType | OfferedEdgeType | BoundEdgeType) and isinstance(name, types.StringLiteral)
    return (lambda view, name: _field(view, name)) if is_field else None


@function(operator.eq)
def _is_same(left: Any, right: Any) -> Any:
    if isinstance(left, VertexType) and left == right:
        return lambda left, right: left._number == right._number
    if isinstance(left, BoundEdgeType) and left == right:
        return lambda left, right: _entry_of(left)[ID] == _entry_of(right)[ID]
    return None


@function(operator.ne)
def _differs(left: Any, right: Any) -> Any:
    are_alike = isinstance(left, VertexType | BoundEdgeType) and left == right
    return (lambda left, right: not left == right) if are_alike else None  # noqa: SIM201


def matcher_loop(fits: Any, fields: Fields) -> Callable[..., None]:
    """The loop to compile around an edge matcher."""
    edge = OfferedEdgeType(fields)

    def apply_matcher(offer: Any, position: int) -> None:
        masks, width, bit, passed, count = offer.records[offer.word :], offer.width, offer.bit, offer.passed, 0
        for row in range(offer.count):
            passed[count] = row
            count += masks[row * width] >> bit & 1
        for index in range(count):
            row = offer.row = passed[index]
            masks[row * width] ^= (0 if fits(make(edge, offer, row), position) else 1) << bit

    return apply_matcher
