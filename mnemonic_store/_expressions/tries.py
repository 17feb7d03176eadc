"""Tests texts against many others at once, with an Aho-Corasick automaton: one step a byte, however many those are."""

import numpy as np

from mnemonic_engine.native.jit import inline, kernel
from mnemonic_engine.native.structs import Bytes, Ints, Longs, Struct
from mnemonic_engine.primitives.dictionary import Texts

_ROOT = 0  # which is no node's child, and so also stands for none
_BYTES = 256
_DENSE_NODES = 2048


class Trie(Struct):
    """Nodes are numbered level by level, so each one's children are neighbours, in the order of their bytes."""

    is_anchored: int  # it finds words only at the start of a text
    first_child: Ints
    byte: Bytes
    ends_word: Bytes  # a word ends here or, unless it is anchored, at a fallback of this node
    fallback: Ints  # the node of the longest proper suffix of this node's text
    dense: Ints  # for the first nodes, where most steps start: the child for each byte

    def __init__(self, words: Texts, is_anchored: bool) -> None:
        """The words are sorted by their bytes, and differ."""
        most = int(words.offsets[-1] - words.offsets[0]) + 2
        super().__init__(is_anchored=is_anchored, dense=np.zeros(min(most, _DENSE_NODES) * _BYTES, np.int32))
        self.first_child, self.fallback = np.zeros(most, np.int32), np.zeros(most, np.int32)
        self.byte, self.ends_word = np.zeros(most, np.uint8), np.zeros(most, np.uint8)
        _build(self, words.offsets, words.data, len(words.offsets) - 1, np.zeros(3 * most, np.int32))

    def finds(self, texts: Texts) -> Bytes:
        found = np.zeros(len(texts.offsets) - 1, np.uint8)
        _search(self, texts.offsets, texts.data, len(found), found)
        return found


@inline
def _child(trie: Trie, node: int, byte: int) -> int:
    if node < _DENSE_NODES:
        return trie.dense[node * _BYTES + byte]
    for child in range(trie.first_child[node], trie.first_child[node + 1]):
        if trie.byte[child] >= byte:
            return child if trie.byte[child] == byte else _ROOT
    return _ROOT


@inline
def _step(trie: Trie, node: int, byte: int) -> int:
    child = _child(trie, node, byte)
    while child == _ROOT and node != _ROOT:
        node = trie.fallback[node]
        child = _child(trie, node, byte)
    return child


@kernel
def _build(trie: Trie, offsets: Longs, data: Bytes, count: int, spans: Ints) -> None:
    """`spans` has three numbers for each node: the first word below it, the one after its last, and its depth."""
    spans[1], node, nodes = count, _ROOT, 1
    trie.ends_word[_ROOT] = count > 0 and offsets[1] == offsets[0]
    while node < nodes:
        word, end, depth = spans[3 * node], spans[3 * node + 1], spans[3 * node + 2]
        trie.first_child[node] = nodes
        while word < end and not trie.ends_word[node]:  # a search stops at the first word, so longer ones are left out
            byte, first = data[offsets[word] + depth], word
            while word < end and data[offsets[word] + depth] == byte:
                word += 1
            spans[3 * nodes], spans[3 * nodes + 1], spans[3 * nodes + 2] = first, word, depth + 1
            trie.byte[nodes], trie.ends_word[nodes] = byte, offsets[first + 1] - offsets[first] == depth + 1
            if node != _ROOT and not trie.is_anchored:
                trie.fallback[nodes] = _step(trie, trie.fallback[node], byte)
                trie.ends_word[nodes] |= trie.ends_word[trie.fallback[nodes]]
            if node < _DENSE_NODES:
                trie.dense[node * _BYTES + byte] = nodes
            nodes += 1
        node += 1
    trie.first_child[nodes] = nodes


@kernel
def _search(trie: Trie, offsets: Longs, data: Bytes, count: int, found: Bytes) -> None:
    for text in range(count):
        node, at = _ROOT, offsets[text]
        while at < offsets[text + 1] and not trie.ends_word[node]:
            node = _child(trie, node, data[at]) if trie.is_anchored else _step(trie, node, data[at])
            at = offsets[text + 1] if trie.is_anchored and node == _ROOT else at + 1
        found[text] = trie.ends_word[node]
