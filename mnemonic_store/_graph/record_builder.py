"""Makes the engine's records from edges of the log: each with its filter mask, and the filters' included columns."""

import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sized
from contextlib import contextmanager
from itertools import filterfalse
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from mnemonic_engine.expressions import filters, values
from mnemonic_engine.expressions.filters import EDGE, NOTHING, set_masks
from mnemonic_engine.expressions.programs import Interpreter, Program
from mnemonic_engine.index.records import FILTER_MASK, RecordLayout, fill_records, mask_words
from mnemonic_engine.index.sections import ALL_EDGES, Arena, Section, build_sections
from mnemonic_engine.native.structs import Ints, Longs
from mnemonic_engine.primitives.dictionary import NONE, Dictionary, Texts
from mnemonic_engine.search.plans import mask_of
from mnemonic_store._base import arrays
from mnemonic_store._expressions import Evaluator
from mnemonic_store._patterns.ast import EdgeField, Expression, Literal, Operation, VertexField, walk
from mnemonic_store._patterns.formulas import Formula, is_plain
from mnemonic_store._patterns.rewrite import MIRRORED, SRC_NUMBER, Field, labels_in, vertices_of
from mnemonic_store._planner.assembler import Assembler, Input, Instruction
from mnemonic_store._planner.plan import Filter

from .edge_values import evaluator_of
from .guards import Node, with_guards, worth_guarding

if TYPE_CHECKING:
    from mnemonic_store._storage.blocks import Edges
    from mnemonic_store._storage.paged.dictionary import StoredDictionary

    from .catalog import Catalog

_LOWEST, _HIGHEST = -(2**63), 2**63 - 1
_MOST_NODES = 8  # a filter's further conditions share one more, which bounds the trie's depth
MOST_STEPS_UNTIMED = 200  # of a filter's plain conditions: some microseconds for an edge
Part = Expression | int  # of a filter, or its key for the rest of it
_IDLE: list[Interpreter] = []  # to make one costs as much as to filter thousands of edges
_NO_PROGRAM = Program()


class RecordBuilder:
    def __init__(self, chosen: Iterable[Filter], *, is_apart: bool = False) -> None:
        self.filters = sorted({item.key: item for item in chosen}.values(), key=lambda item: item.key)
        self.bits = {item.key: bit for bit, item in enumerate(self.filters)}
        self.has_functions = any(item.edge_matcher for item in self.filters)
        self._reads_ends = any(vertices_of(condition) for item in self.filters for condition in item.conditions)
        included = sorted({name for item in self.filters for name in item.included})
        first_word = FILTER_MASK + mask_words(len(self.filters))
        self._included_words = {name: first_word + 2 * number for number, name in enumerate(included)}
        words = [
            tuple(self._included_words[name] + half for name in f.included for half in (0, 1)) for f in self.filters
        ]
        self.layout = RecordLayout(list(self.bits), words, first_word + 2 * len(included))

        # A long filter has a trie of its own, so that its time is known.
        apart = [(bit, item) for bit, item in enumerate(self.filters) if _is_long(item) and not is_apart]
        self._apart = {bit: RecordBuilder([item], is_apart=True) for bit, item in apart}
        self._together = {bit: item for bit, item in enumerate(self.filters) if bit not in self._apart}
        self._unplain = defaultdict[Expression, list[int]](list)  # conditions for Arrow, and their filters' bits
        for bit, item in self._together.items():
            for condition in sorted(filterfalse(is_plain, item.conditions), key=repr):
                self._unplain[condition].append(bit)
        self._seconds = defaultdict[Part, float](float)
        self._assembler = Assembler(_fetch)
        self._label_nodes: dict[int, str] = {}
        self._labels_known = -1
        nodes: list[list[int]] = []
        self._add_nodes(nodes, self._trie(), None, 0)
        self._nodes = np.array(nodes, np.int64)

    def take_seconds(self) -> dict[Part, float]:
        """Of processor time, that each costly part has taken since this was last asked."""
        seconds, self._seconds = self._seconds, defaultdict(float)
        return seconds

    @contextmanager
    def listing(self, keys: Collection[int], counts: Longs) -> Iterator[None]:
        """Times the making of these filters' lists, and divides that by their numbers of members."""
        start = time.thread_time()
        yield
        seconds, sizes = (
            time.thread_time() - start,
            {key: int(counts[self.bits[key]]) for key in keys if key != ALL_EDGES},
        )
        total = max(1, sum(sizes.values()))
        for key, size in sizes.items():
            self._seconds[key] += seconds * size / total

    def masks(self, edges: "Edges", catalog: "Catalog") -> Longs:
        """Only the filter masks, and only by the filters' own conditions: no user's function has seen them yet."""
        masks = np.zeros((len(edges), self.layout.mask_words), np.int64)
        self._set_masks(masks, 0, edges, catalog)
        return masks

    def records(self, edges: "Edges", catalog: "Catalog", texts: Dictionary, masks: Longs | None = None) -> Longs:
        """`texts` numbers the included texts. `masks` are what `masks` gave for these edges, or fewer bits of it."""
        made = np.empty((len(edges), self.layout.width), np.int64)
        times, ids, src, dst, labels = map(edges.core, ("time", "id", "src", "dst", "label"))
        fill_records(made, made.shape[1], len(made), times, ids, src, dst, labels)
        if masks is not None:
            made[:, FILTER_MASK : FILTER_MASK + masks.shape[1]] = masks
        elif self.filters:
            self._set_masks(made, FILTER_MASK, edges, catalog)
        if self.has_functions:
            from .edge_matchers import apply_edge_matchers

            apply_edge_matchers(self.filters, made, edges, catalog, self._timing)
        for name, word in self._included_words.items():
            if name == SRC_NUMBER:
                made[:, word] = src
            elif isinstance(name, Formula):
                with self._timing(name.expression):
                    self._include_formula(made, word, name, edges, catalog, texts)
            else:
                self._include(made, word, catalog.edge_values(edges, name), name, texts)
        return made

    def sections(
        self, records: Longs, vertex_count: int, keys: Collection[int] | None = None, slots: Ints | None = None
    ) -> list[Section]:
        """Builds an index for these filters over the records in `slots`: by default, all filters and all records."""
        keys, arena = self.bits if keys is None else keys, Arena(records=records, width=self.layout.width)
        bits, slots = (
            [self.bits[key] for key in keys if key != ALL_EDGES],
            all_slots(records) if slots is None else slots,
        )
        return build_sections(arena, slots, self.layout, bits, vertex_count, base=ALL_EDGES in keys)

    def _set_masks(self, matrix: Longs, first_word: int, edges: "Edges", catalog: "Catalog") -> None:
        self._number_labels(catalog.labels)
        inputs = cast(Iterable[Input], self._assembler.inputs)
        columns = [catalog.edge_column(edges, n) if of_edges else catalog.vertex_column(n) for of_edges, n in inputs]
        src, dst = (edges.core(end) if self._reads_ends else np.empty(len(edges), np.int64) for end in ("src", "dst"))
        with _interpreting(self._assembler.program(columns)) as interpreter:
            set_masks(interpreter, self._nodes, matrix, first_word, src, dst)
        masks = matrix[:, first_word : first_word + self.layout.mask_words]
        for bit, builder in self._apart.items():
            with self._timing(self.filters[bit].key):
                masks[:, bit >> 6] |= builder.masks(edges, catalog)[:, 0] << (bit & 63)
        for condition, bits in self._unplain.items():
            if not len(rows := _rows_with(masks, bits)):
                continue
            with self._timing(condition):
                failed = rows[~_evaluator_of(edges, rows, catalog).holds(condition)]
            for bit in bits:
                masks[failed, bit >> 6] &= ~(np.int64(1) << (bit & 63))

    @contextmanager
    def _timing(self, part: Part) -> Iterator[None]:
        start = time.thread_time()
        yield
        self._seconds[part] += time.thread_time() - start

    def _include(self, made: Longs, word: int, array: Any, name: str, texts: Dictionary) -> None:
        kind = arrays.type_name(array)
        if kind == arrays.TEXT:
            # Only the texts of edges that some such filter takes need a place in the dictionary.
            rows = self._rows_including(made, name)
            made[rows, word] = arrays.intern(texts, array.take(rows))
        else:
            made[:, word] = arrays.to_words(array)
        made[:, word + 1] = arrays.presence(array) * arrays.TAGS[kind]

    def _include_formula(
        self, made: Longs, word: int, formula: Formula, edges: "Edges", catalog: "Catalog", texts: Dictionary
    ) -> None:
        made[:, word : word + 2], rows = 0, self._rows_including(made, formula)
        for kind, part in _evaluator_of(edges, rows, catalog).values(formula.expression).parts.items():
            present, known = rows[arrays.presence(part) > 0], part.drop_null()
            made[present, word] = arrays.intern(texts, known) if kind == arrays.TEXT else arrays.to_words(known)
            made[present, word + 1] = arrays.TAGS.get(kind, values.TIME)

    def _rows_including(self, made: Longs, name: str) -> Longs:
        return _rows_with(made[:, FILTER_MASK:], [bit for bit, f in enumerate(self.filters) if name in f.included])

    def _trie(self) -> Node:
        """Cheap and widely shared conditions come first. Those that share a guard count as one."""
        uses = Counter(condition for item in self._together.values() for condition in item.conditions)
        worth = {condition: (not is_quick(condition), -count) for condition, count in uses.items()}
        for some in worth_guarding(uses, is_quick):
            worth.update(dict.fromkeys(some, (False, -sum(uses[condition] for condition in some))))
        rank = {condition: (*worth[condition], repr(condition)) for condition in uses}
        plain = {bit: filter(is_plain, item.conditions) for bit, item in self._together.items()}
        paths = [(bit, sorted(conditions, key=rank.__getitem__)) for bit, conditions in plain.items()]
        for _, conditions in paths:
            if rest := conditions[_MOST_NODES:]:
                conditions[_MOST_NODES:] = [Operation("and", (Literal(True), *rest))]
        return _grown(paths)

    def _add_nodes(self, nodes: list[list[int]], trie: Node, condition: Expression | None, depth: int) -> None:
        node = [depth] + [NOTHING] * (filters.NODE_WORDS - 1)
        if condition is not None:
            node[filters.START] = self._assembler.add(condition)
            self._make_quick(node, len(nodes), condition)
        nodes.append(node)
        node[filters.BIT], *further_bits = trie.bits or [NOTHING]
        for bit in further_bits:  # of filters that differ only in their included columns
            self._add_nodes(nodes, Node([bit], []), None, depth + 1)
        for below, subtrie in trie.branches:
            self._add_nodes(nodes, subtrie, below, depth + 1)
        node[filters.AFTER] = len(nodes)

    def _make_quick(self, node: list[int], number: int, condition: Expression) -> None:
        if span := integer_range(condition):
            field, node[filters.LOW], node[filters.HIGH] = span
            node[filters.TAG] = values.INTEGER
        elif (found := labels_in(condition)) and len(found[1]) == 1:
            field, (self._label_nodes[number],) = found
            node[filters.TAG] = values.TEXT
        else:
            return
        _, node[filters.COLUMN], node[filters.SUBJECT] = _fetch(self._assembler, field)

    def _number_labels(self, labels: "StoredDictionary") -> None:
        if self._labels_known != labels.edits:
            numbers, places = labels.find(Texts.of(list(self._label_nodes.values()))), list(self._label_nodes)
            wanted = np.where(numbers == NONE, -1, numbers)
            self._nodes[places, filters.LOW] = self._nodes[places, filters.HIGH] = wanted
            self._labels_known = labels.edits


def costly_parts(item: Filter) -> list[Part]:
    """What may take any time for each edge: Arrow's work, a user's function, or very many plain conditions."""
    formulas = (name.expression for name in item.included if isinstance(name, Formula))
    whole = [item.key] if item.edge_matcher or _is_long(item) else []
    return [*filterfalse(is_plain, item.conditions), *formulas, *whole]


def _is_long(item: Filter) -> bool:
    return sum(1 for condition in item.conditions for _ in walk(condition)) > MOST_STEPS_UNTIMED


def all_slots(records: Sized) -> Ints:
    return np.arange(len(records), dtype=np.int32)


@contextmanager
def _interpreting(program: Program) -> Iterator[Interpreter]:
    try:
        interpreter = _IDLE.pop()
    except IndexError:
        interpreter = Interpreter(subjects=np.zeros(3, np.int64))
    interpreter.program = program
    yield interpreter
    interpreter.program = _NO_PROGRAM  # lets go of the columns
    _IDLE.append(interpreter)


def _rows_with(masks: Longs, bits: Iterable[int]) -> Longs:
    wanted = defaultdict[int, list[int]](list)
    for bit in bits:
        wanted[bit >> 6].append(bit & 63)
    return np.flatnonzero(np.any([masks[:, word] & mask_of(some) for word, some in wanted.items()], axis=0))


def _grown(paths: list[tuple[int, list[Expression]]]) -> Node:
    """The trie of some filters, each with its bit and its conditions in order."""
    below = defaultdict(list)
    for bit, conditions in paths:
        if conditions:
            below[conditions[0]].append((bit, conditions[1:]))
    branches = with_guards([(condition, _grown(rest)) for condition, rest in below.items()], is_quick)
    return Node([bit for bit, conditions in paths if not conditions], branches)


def _evaluator_of(edges: "Edges", rows: Longs, catalog: "Catalog") -> Evaluator:
    evaluator = evaluator_of(edges, catalog)
    return evaluator if len(rows) == len(edges) else evaluator.take(rows)


def _fetch(assembler: Assembler, field: Field) -> Instruction:
    return assembler.load(field, field.vertex if isinstance(field, VertexField) else EDGE)


def is_quick(condition: Expression) -> bool:
    """Whether it costs about as much as to read one column."""
    return bool(integer_range(condition) or labels_in(condition))


def integer_range(condition: Expression) -> tuple[Field, int, int] | None:
    match condition:
        case Operation(operator, (Literal() as constant, EdgeField() | VertexField() as field)) if operator in MIRRORED:
            return integer_range(Operation(MIRRORED[operator], (field, constant)))
        case Operation(operator, (EdgeField() | VertexField() as field, Literal(int(number)) as constant)):
            if operator in MIRRORED and constant.kind == "int" and _LOWEST < number < _HIGHEST:
                low = _LOWEST if "<" in operator else number + (operator == ">")
                return field, low, _HIGHEST if ">" in operator else number - (operator == "<")
    return None
