"""Teaches numba the `embedding` that a user's enumerator gets. docs/extending.md describes each member."""

from collections.abc import Callable
from typing import Any

from numba.core import cgutils, types
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, overload_attribute

from mnemonic_engine.expressions.values import MISSING
from mnemonic_engine.index.records import EARLIEST, LATEST
from mnemonic_engine.native.intrinsics import address, call_address
from mnemonic_engine.search.plans import DST, EDGE_WORDS, SRC

from . import embedding_kernels
from .embedding_kernels import NEXT_CANDIDATE, NEXT_POSITION, NEXT_SEED, OPEN_LOOP, SAVE, VERIFY, Embedding
from .numba_edges import BoundEdgeType, Fields, VertexType, View
from .numba_types import as_pair, entry_of, make, method
from .numba_values import operate
from .value_kernels import TO_MICROS

_ACT = entry_of(embedding_kernels.act)
_DEPTH_BITS = 8
_DEPTH = (1 << _DEPTH_BITS) - 1


class EmbeddingType(View):
    WORD = "embedding"


class CandidatesType(types.SimpleIteratorType):
    def __init__(self, edge: BoundEdgeType) -> None:
        super().__init__("candidates", edge)

    @property
    def key(self) -> Any:
        return self.yield_type

    @property
    def mangling_args(self) -> Any:
        return "Candidates", [self.yield_type]


as_pair(EmbeddingType, _state=Embedding.native, _address=types.int64)
as_pair(CandidatesType, _state=Embedding.native, _loop=types.int64)  # its serial number, then its depth


def _attribute(name: str, read: Callable[[Any], Any]) -> None:
    overload_attribute(EmbeddingType, name, strict=False, jit_options={"forceinline": True})(lambda embedding: read)


_attribute("edge_count", lambda embedding: embedding._state.search.plan.edge_count)
_attribute("vertex_count", lambda embedding: embedding._state.search.plan.vertex_count)
_attribute("last_position", lambda embedding: embedding._state.positions[embedding._state.depth])
_attribute("is_complete", lambda embedding: embedding._state.depth + 1 == embedding._state.search.plan.edge_count)


@method(EmbeddingType, "has_edge")
def _has_edge(embedding: Any, position: Any) -> Any:
    return lambda embedding, position: 0 <= position < 64 and embedding._state.edges >> position & 1 == 1


@method(EmbeddingType, "has_vertex")
def _has_vertex(embedding: Any, number: Any) -> Any:
    return lambda embedding, number: 0 <= number < 64 and embedding._state.vertices >> number & 1 == 1


@method(EmbeddingType, "edge")
def _edge(embedding: Any, position: Any) -> Any:
    kind = BoundEdgeType(embedding.fields)

    def edge(embedding: Any, position: int) -> Any:
        if not embedding.has_edge(position):
            raise IndexError("edge() was given a position that is not filled: ask has_edge() first")
        return make(kind, embedding._state, position)

    return edge


@method(EmbeddingType, "vertex")
def _vertex(embedding: Any, number: Any) -> Any:
    kind = VertexType(embedding.fields)

    def vertex(embedding: Any, number: int) -> Any:
        if not embedding.has_vertex(number):
            raise IndexError("vertex() was given a pattern vertex that is not bound: ask has_vertex() first")
        search = embedding._state.search
        return make(kind, search.interpreter.program.columns, search.binding[number])

    return vertex


@method(EmbeddingType, "ends")
def _ends(embedding: Any, position: Any) -> Any:
    def ends(embedding: Any, position: int) -> tuple[int, int]:
        plan = embedding._state.search.plan
        if not 0 <= position < plan.edge_count:
            raise IndexError("ends() was given a position that the pattern lacks")
        return plan.edges[position * EDGE_WORDS + SRC], plan.edges[position * EDGE_WORDS + DST]

    return ends


@method(EmbeddingType, "next_position")
def _next_position(embedding: Any) -> Any:
    def next_position(embedding: Any) -> int:
        position = call_address(_ACT, (embedding._address, NEXT_POSITION, 0, 0, 0))
        if position < 0:
            raise IndexError("next_position() was called on a complete embedding: test is_complete first")
        return position

    return next_position


@method(EmbeddingType, "get_candidates")
def _get_candidates(embedding: Any, position: Any, after: Any = None, before: Any = None) -> Any:
    kind = CandidatesType(BoundEdgeType(embedding.fields))

    def get_candidates(embedding: Any, position: int, after: Any = None, before: Any = None) -> Any:
        state, earliest, latest = embedding._state, EARLIEST, LATEST
        if not 0 <= position < state.search.plan.edge_count:
            raise IndexError("get_candidates() was given a position that the pattern lacks")
        if after is not None:
            bound = operate(TO_MICROS, after, 0)
            earliest = earliest if bound._tag == MISSING else max(earliest, min(bound._word, LATEST) + 1)
        if before is not None:
            bound = operate(TO_MICROS, before, 0)
            latest = latest if bound._tag == MISSING else min(latest, max(bound._word, EARLIEST) - 1)
        serial = call_address(_ACT, (embedding._address, OPEN_LOOP, int(position), earliest, latest))
        if serial == embedding_kernels.IS_FILLED:
            raise IndexError("get_candidates() was given a position that is filled already")
        if serial == embedding_kernels.IS_DETACHED:
            raise IndexError("get_candidates() was given a position with no bound end: grow outwards from the seed")
        return make(kind, state, serial << _DEPTH_BITS | state.depth)

    return get_candidates


def _next_candidate(state: Any, loop: int) -> int:
    found = call_address(_ACT, (address(state), NEXT_CANDIDATE, loop & _DEPTH, loop >> _DEPTH_BITS, 0))
    if found == embedding_kernels.IS_STALE:
        raise RuntimeError("candidates were kept while the embedding changed: loop over get_candidates() at once")
    return state.positions[state.depth] if found else -1


@lower_builtin("iternext", CandidatesType)
@iternext_impl(RefType.UNTRACKED)
def _iterate(context: Any, builder: Any, signature: Any, parts: Any, result: Any) -> None:
    state, loop = cgutils.unpack_tuple(builder, parts[0], 2)
    inner = types.int64(Embedding.native, types.int64)
    position = context.compile_internal(builder, _next_candidate, inner, [state, loop])
    result.set_valid(builder.icmp_signed(">=", position, position.type(0)))
    result.yield_(cgutils.make_anonymous_struct(builder, [state, position]))


@method(EmbeddingType, "verify_nte")
def _verify_nte(embedding: Any) -> Any:
    return lambda embedding: embedding.is_complete or call_address(_ACT, (embedding._address, VERIFY, 0, 0, 0)) == 1


@method(EmbeddingType, "save_embedding")
def _save_embedding(embedding: Any) -> Any:
    def save_embedding(embedding: Any) -> None:
        if call_address(_ACT, (embedding._address, SAVE, 0, 0, 0)) == embedding_kernels.IS_INCOMPLETE:
            raise ValueError("save_embedding() was called while a position is empty: test is_complete first")

    return save_embedding


def enumerator_loop(enumerate_from: Any, fields: Fields) -> Callable[..., None]:
    """The loop to compile around an enumerator."""
    kind = EmbeddingType(fields)

    def from_each_seed(state: Any, _: int) -> None:
        while call_address(_ACT, (address(state), NEXT_SEED, 0, 0, 0)):
            enumerate_from(make(kind, state, address(state)))

    return from_each_seed
